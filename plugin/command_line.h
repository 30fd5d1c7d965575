/*
 * nbdkit tells a plugin of its -r only when a client connects. By then a card would have been
 * adopted or recovered, or refused for being write-protected, so the plugin looks for the flag
 * itself.
 */
#ifndef FATFTL_PLUGIN_COMMAND_LINE_H
#define FATFTL_PLUGIN_COMMAND_LINE_H

#include <stdbool.h>

/* Whether this process was given -r, alone or among other letters, or its long form. */
bool command_line_is_read_only(void);

#endif
