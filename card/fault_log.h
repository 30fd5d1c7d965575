/*
 * Reports each fault of a card once, however often its requests are retried or split.
 *
 * A failure is not news if the request before it, of the same kind, failed in the same way: that is
 * a card that has died. Nor is it if it touches a place that was reported, and that no request has
 * since got through in full: that is a bad sector. Thread-safe.
 */
#ifndef FATFTL_CARD_FAULT_LOG_H
#define FATFTL_CARD_FAULT_LOG_H

#include <pthread.h>
#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

#include "base/report.h"

#define FAULT_LOG_PLACES 64

enum card_action {
    CARD_READ,
    CARD_WRITE,
    CARD_FLUSH,
    CARD_ACTIONS,
};

/* How a request ended. A flush has no place. */
struct outcome {
    enum card_action action;
    uint64_t offset;
    size_t length_bytes;
    int error; /* 0 or the system's own negative errno */
};

struct fault_log {
    const char *name;
    const char *advice;
    struct report report;
    atomic_bool has_faults; /* spares a sound card the lock */
    pthread_mutex_t lock;   /* guards all below */
    int last_errors[CARD_ACTIONS];
    struct outcome places[FAULT_LOG_PLACES]; /* the newest; one with no error is vacant */
    size_t next_place;
};

/* `advice` ends each message. The strings must outlive the log. */
void fault_log_init(struct fault_log *log, const char *name, const char *advice,
                    const struct report *report);
void fault_log_free(struct fault_log *log);

/* For every request, good or bad. Returns what the card does: 0, -ENOSPC or -EIO. */
int fault_log_note(struct fault_log *log, struct outcome outcome);

#endif
