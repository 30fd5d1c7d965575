/* Messages for the user. An error is reported once, where it happens; callers pass the errno up. */
#ifndef FATFTL_BASE_REPORT_H
#define FATFTL_BASE_REPORT_H

enum report_level {
    REPORT_ERROR,
    REPORT_NOTICE,
};

/* `emit` may be called from any thread. A null `emit` drops the messages. */
struct report {
    void (*emit)(void *context, enum report_level level, const char *message);
    void *context;
};

/* Reports an error and returns `error`, a negative errno. Control characters are replaced. */
int report_error(const struct report *report, int error, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

void report_notice(const struct report *report, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

#endif
