/* Untrusted text. Whatever could steer a terminal, reorder a line or break XML becomes "?". */
#ifndef FATFTL_CLI_TEXT_H
#define FATFTL_CLI_TEXT_H

#include <stdio.h>

void text_print(FILE *stream, const char *text);

/* As the content of an element. */
void text_print_xml(FILE *stream, const char *text);

#endif
