/* Collects what the engine reports. With FATFTL_TEST_VERBOSE set, also prints it. */
#ifndef FATFTL_TESTS_SUPPORT_MESSAGES_H
#define FATFTL_TESTS_SUPPORT_MESSAGES_H

#include <stdbool.h>
#include <stddef.h>

#include "base/report.h"

/* All zeros is empty. Read it only while no other thread reports. */
struct messages {
    unsigned errors;
    unsigned notices;
    size_t length;
    char text[16384]; /* a line each, for as long as they fit */
};

struct report messages_report(struct messages *messages);
void messages_clear(struct messages *messages);
bool messages_contain(const struct messages *messages, const char *text);

#endif
