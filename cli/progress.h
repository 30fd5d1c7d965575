/* A progress bar on standard error, if that is a terminal. */
#ifndef FATFTL_CLI_PROGRESS_H
#define FATFTL_CLI_PROGRESS_H

#include <stdint.h>

/* Cheap to call often: it draws only when the percentage has changed. */
void progress_show(const char *label, uint64_t done_bytes, uint64_t total_bytes);

/* Clears the line for a message, or for good. */
void progress_erase(void);

#endif
