#include "card/fault_log.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/file.h"

void fault_log_init(struct fault_log *log, const char *name, const char *advice,
                    const struct report *report)
{
    *log = (struct fault_log){.name = name, .advice = advice, .report = *report};
    pthread_mutex_init(&log->lock, NULL);
}

void fault_log_free(struct fault_log *log)
{
    pthread_mutex_destroy(&log->lock);
}

static uint64_t end_of(const struct outcome *outcome)
{
    return outcome->offset + outcome->length_bytes;
}

static void forget_places_within(struct fault_log *log, const struct outcome *success)
{
    for (struct outcome *place = log->places; place < log->places + FAULT_LOG_PLACES; place++)
        if (place->action == success->action && place->offset >= success->offset &&
            end_of(place) <= end_of(success))
            place->error = 0;
}

static bool is_news(const struct fault_log *log, const struct outcome *failure)
{
    for (const struct outcome *place = log->places; place < log->places + FAULT_LOG_PLACES; place++)
        if (place->action == failure->action && place->error == failure->error &&
            place->offset < end_of(failure) && failure->offset < end_of(place))
            return false;
    return log->last_errors[failure->action] != failure->error;
}

static void report_failure(const struct fault_log *log, const struct outcome *failure)
{
    static const char *const actions[] = {"read", "written", "flushed"};
    char place[64] = "";

    if (failure->length_bytes)
        (void)snprintf(place, sizeof place, " (%zu bytes at %" PRIu64 ")", failure->length_bytes,
                       failure->offset);
    (void)report_error(&log->report, failure->error, "%s: cannot be %s: %s%s; %s", log->name,
                       actions[failure->action], strerror(-failure->error), place,
                       file_error_is_full(-failure->error) ? "make room on its filesystem"
                                                           : log->advice);
}

int fault_log_note(struct fault_log *log, struct outcome outcome)
{
    if (!outcome.error && !log->has_faults)
        return 0;
    pthread_mutex_lock(&log->lock);
    log->has_faults = true;
    if (!outcome.error) {
        forget_places_within(log, &outcome);
    } else if (is_news(log, &outcome)) {
        log->places[log->next_place++ % FAULT_LOG_PLACES] = outcome;
        report_failure(log, &outcome);
    }
    log->last_errors[outcome.action] = outcome.error;
    pthread_mutex_unlock(&log->lock);
    if (!outcome.error)
        return 0;
    return file_error_is_full(-outcome.error) ? -ENOSPC : -EIO;
}
