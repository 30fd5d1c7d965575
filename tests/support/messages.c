#include "tests/support/messages.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Guards every collector, so that all zeros can be one. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static void collect(void *context, enum report_level level, const char *message)
{
    struct messages *messages = context;
    if (getenv("FATFTL_TEST_VERBOSE"))
        fprintf(stderr, "%s: %s\n", level == REPORT_ERROR ? "error" : "notice", message);
    pthread_mutex_lock(&lock);
    ++*(level == REPORT_ERROR ? &messages->errors : &messages->notices);
    size_t room = sizeof messages->text - messages->length;
    if (strlen(message) + 2 <= room)
        messages->length +=
            (size_t)snprintf(messages->text + messages->length, room, "%s\n", message);
    pthread_mutex_unlock(&lock);
}

struct report messages_report(struct messages *messages)
{
    return (struct report){collect, messages};
}

void messages_clear(struct messages *messages)
{
    messages->errors = messages->notices = 0;
    messages->length = 0;
    messages->text[0] = '\0';
}

bool messages_contain(const struct messages *messages, const char *text)
{
    return strstr(messages->text, text) != NULL;
}
