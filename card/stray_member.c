#include "card/stray_member.h"

#include <errno.h>

#include "card/label.h"
#include "card/layer.h"

struct former_member {
    struct layer layer;
    bool erased;
};

/* A copy that stays in a sector that cannot be written would make it a member again. */
static int erase_every_copy(struct card *card)
{
    struct label left;

    int error = label_erase(card);
    if (!error)
        error = label_read(card, &left);
    return !error && left.generation ? -EIO : error;
}

static int former_write(struct card *card, const void *buffer, size_t length_bytes, uint64_t offset)
{
    struct former_member *former = (struct former_member *)card;

    if (!former->erased) {
        int error = erase_every_copy(former->layer.below);
        if (error)
            return error;
        former->erased = true;
    }
    return layer_write(card, buffer, length_bytes, offset);
}

static const struct card_ops former_ops = {
    .read = layer_read,
    .write = former_write,
    .flush = layer_flush,
    .discard = layer_discard,
    .check_room = layer_check_room,
    .close = layer_close,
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

    *card = layer_new(sizeof(struct former_member), &former_ops, opened);
    return 0;
}
