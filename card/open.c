#include "card/open.h"

#include <errno.h>

#include "base/bytes.h"
#include "card/array.h"
#include "card/large_sectors.h"
#include "card/local.h"
#include "card/remote.h"
#include "card/stray_member.h"

static int check_names(const char *const *names, size_t count, const struct report *report)
{
    if (count == 0 || count > ARRAY_MAX_MEMBERS)
        return report_error(report, -EINVAL, "%zu cards were given; give from 1 to %d", count,
                            ARRAY_MAX_MEMBERS);
    for (size_t i = 0; i < count; i++)
        for (size_t j = 0; j < i; j++)
            if (strcmp(names[i], names[j]) == 0)
                return report_error(report, -EINVAL, "%s: was named twice; give each card once",
                                    names[i]);
    return 0;
}

static int open_one(struct card **card, const char *name, const struct card_options *options)
{
    int error = (remote_is_uri(name) ? remote_open : local_open)(card, name, options);

    if (!error)
        *card = large_sectors_adapt(*card, &options->report);
    return error;
}

int card_open(struct card **card, const char *const *names, size_t count,
              const struct card_options *options)
{
    struct card *members[ARRAY_MAX_MEMBERS] = {0};
    struct card_options member_options = *options;

    int error = check_names(names, count, &options->report);
    if (error)
        return error;
    if (count > 1 && options->create_bytes)
        member_options.create_bytes = array_member_bytes(count, options);
    for (size_t i = 0; !error && i < count; i++)
        error = open_one(&members[i], names[i], &member_options);
    if (!error)
        error = count > 1 ? array_open(card, members, count, options)
                          : stray_member_guard(card, members[0], options);
    for (size_t i = 0; error && i < count && members[i]; i++)
        members[i]->ops->close(members[i], true);
    return error;
}
