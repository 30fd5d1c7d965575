#include "benchmarks/wear/log.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "base/size.h"

static bool read_field(const char *line, const char *name, uint64_t *value)
{
    const char *field = strstr(line, name);
    char *end;

    if (!field)
        return false;
    *value = strtoull(field + strlen(name), &end, 16);
    return end > field + strlen(name) && *end == ' ';
}

/* A reply is logged as "...Write", so the space before the verb picks out the requests. */
static int replay_line(const char *line, size_t number, struct meter *meter,
                       const struct report *report)
{
    uint64_t card_bytes = meter->geometry.card_bytes;
    uint64_t offset, length_bytes;

    if (!strstr(line, " Write id=") && !strstr(line, " Zero id="))
        return 0;
    if (!read_field(line, " offset=", &offset) || !read_field(line, " count=", &length_bytes))
        return report_error(report, -EINVAL,
                            "log line %zu: has no offset or count; give nbdkit's log unedited",
                            number);
    if (offset > card_bytes || length_bytes > card_bytes - offset)
        return report_error(
            report, -EINVAL,
            "log line %zu: writes past the card's %s; name the card that was logged", number,
            size_format(card_bytes).text);
    meter_write(meter, length_bytes, offset);
    return 0;
}

int log_replay(FILE *log, struct meter *meter, const struct report *report)
{
    char *line = NULL;
    size_t capacity = 0;
    int error = 0;

    for (size_t number = 1; !error && getline(&line, &capacity, log) >= 0; number++)
        error = replay_line(line, number, meter, report);
    free(line);
    if (!error && meter->written_bytes == 0)
        return report_error(report, -EINVAL,
                            "the log has no writes; make one with nbdkit --filter=log logfile=LOG");
    return error;
}
