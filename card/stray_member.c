#include "card/stray_member.h"

#include <errno.h>

#include "base/memory.h"
#include "card/label.h"

struct former_member {
    struct card card;
    struct card *inner;
    bool erased;
};

static struct card *inner_of(struct card *card)
{
    return ((struct former_member *)card)->inner;
}

static int former_read(struct card *card, void *buffer, size_t length_bytes, uint64_t offset)
{
    return inner_of(card)->ops->read(inner_of(card), buffer, length_bytes, offset);
}

static int former_write(struct card *card, const void *buffer, size_t length_bytes, uint64_t offset)
{
    struct former_member *former = (struct former_member *)card;

    if (!former->erased) {
        int error = label_erase(former->inner);
        if (error)
            return error;
        former->erased = true;
    }
    return former->inner->ops->write(former->inner, buffer, length_bytes, offset);
}

static int former_flush(struct card *card, const char *barrier)
{
    return inner_of(card)->ops->flush(inner_of(card), barrier);
}

static void former_close(struct card *card, bool undo)
{
    inner_of(card)->ops->close(inner_of(card), undo);
    free(card);
}

static const struct card_ops former_ops = {
    .read = former_read,
    .write = former_write,
    .flush = former_flush,
    .close = former_close,
};

int stray_member_guard(struct card **card, struct card *opened, const struct card_options *options)
{
    struct label label;

    int error = label_read(opened, &label);
    if (error)
        return error;
    if (!label.generation) {
        *card = opened;
        return 0;
    }
    if (!options->force)
        return report_error(
            &options->report, -EINVAL,
            "%s: is member %u of an array of %u, and unreadable alone; give all the "
            "members or, to erase it, run: fatftl format --force %s",
            opened->name, label.index + 1, label.count, opened->name);

    struct former_member *former = memory_zeroed(1, sizeof *former);
    *former = (struct former_member){.card = *opened, .inner = opened};
    former->card.ops = &former_ops;
    *card = &former->card;
    return 0;
}
