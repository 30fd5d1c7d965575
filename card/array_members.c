#include "card/array_members.h"

#include <errno.h>
#include <sys/random.h>

#include "base/bytes.h"
#include "base/memory.h"
#include "base/size.h"

#define MAX_CHUNK_BYTES (64U << 10)
#define START_AFRESH "to erase them and make a new array, run fatftl format --force on them all"

/* The cards in the order given, and what they say of themselves. */
struct candidates {
    struct card *const *cards;
    struct label labels[ARRAY_MAX_MEMBERS];
    size_t count;
};

static bool same_array(const struct label *a, const struct label *b)
{
    return a->generation && b->generation && a->identity == b->identity && a->count == b->count &&
           a->page_bytes == b->page_bytes && a->unit_bytes == b->unit_bytes &&
           a->chunk_bytes == b->chunk_bytes && a->data_bytes == b->data_bytes;
}

/* The newest member of the array that most of the cards belong to: the others are judged by it. */
static size_t find_witness(const struct candidates *given)
{
    size_t best = 0;
    size_t best_votes = 0;

    for (size_t i = 0; i < given->count; i++) {
        const struct label *label = &given->labels[i];
        size_t votes = 0;
        for (size_t j = 0; j < given->count; j++)
            votes += same_array(label, &given->labels[j]);
        if (votes > best_votes || (same_array(label, &given->labels[best]) &&
                                   label->generation > given->labels[best].generation)) {
            best = i;
            best_votes = votes;
        }
    }
    return best;
}

static bool makes_sense(const struct label *label, const struct card *card)
{
    return label->version == LABEL_VERSION && label->count >= 2 &&
           label->count <= ARRAY_MAX_MEMBERS && label->index < label->count &&
           card_page_is_valid(label->page_bytes) &&
           card_unit_is_valid(label->unit_bytes, label->page_bytes) &&
           label->chunk_bytes >= label->page_bytes && is_power_of_two(label->chunk_bytes) &&
           label->unit_bytes % label->chunk_bytes == 0 &&
           card_unit_is_valid((uint64_t)label->unit_bytes * label->count, label->page_bytes) &&
           label->data_bytes % label->unit_bytes == 0 &&
           label->data_bytes <= label_area_offset(card) && label->generation <= INT64_MAX;
}

static int enrol(struct array_members *members, struct card *card, const struct label *label,
                 const char *witness, const struct report *report)
{
    if (label->generation && !makes_sense(label, card))
        return report_error(report, -EINVAL,
                            "%s: has an array label (version %u) that this fatftl cannot use; open "
                            "it with the fatftl that wrote it",
                            card->name, label->version);
    if (!same_array(label, &members->shared))
        return report_error(
            report, -EINVAL,
            "%s: is %s, unlike %s; give that array's own members or, " START_AFRESH, card->name,
            label->generation ? "a member of another array" : "not a member of any array", witness);
    if (label->generation + 1 < members->shared.generation)
        return report_error(report, -EINVAL,
                            "%s: is out of date: the array was written without it since; give the "
                            "member that was last used with %s",
                            card->name, witness);
    if (members->cards[label->index])
        return report_error(report, -EINVAL,
                            "%s: is member %u of the array, and so is %s; give each member once",
                            card->name, label->index + 1, members->cards[label->index]->name);
    members->cards[label->index] = card;
    members->generations[label->index] = label->generation;
    return 0;
}

static int recognise(struct array_members *members, const struct candidates *given,
                     const struct report *report)
{
    size_t witness = find_witness(given);
    const char *name = given->cards[witness]->name;

    *members = (struct array_members){.shared = given->labels[witness]};
    for (size_t i = 0; i < given->count; i++) {
        int error = enrol(members, given->cards[i], &given->labels[i], name, report);
        if (error)
            return error;
    }
    for (uint32_t index = 0; index < members->shared.count; index++)
        if (!members->cards[index])
            return report_error(report, -EINVAL,
                                "member %u of %u is missing from the array of %s; give all of them",
                                index + 1, members->shared.count, name);
    return 0;
}

/* The slots are left out: a cut in the making of an array may have garbled them. */
static int check_blank(struct card *card, const struct report *report)
{
    uint64_t end = label_area_offset(card);
    size_t length = (size_t)min64(MIB, end);
    uint8_t *ends = memory_zeroed(2, length);

    int error = card->ops->read(card, ends, length, 0);
    if (!error)
        error = card->ops->read(card, ends + length, length, end - length);
    if (!error && !bytes_zero(ends, 2 * length))
        error = report_error(report, -EINVAL,
                             "%s: is neither blank nor a member of an array; give blank cards "
                             "or, " START_AFRESH,
                             card->name);
    free(ends);
    return error;
}

/* What was asked for, else the largest that a card claims, else the default. */
static int choose_geometry(struct label *label, const struct candidates *given,
                           const struct card_options *options)
{
    uint32_t page = 0;
    uint32_t unit = 0;

    for (size_t i = 0; i < given->count; i++) {
        page = max32(page, options->page_bytes ? options->page_bytes : given->cards[i]->page_bytes);
        unit = max32(unit, options->unit_bytes ? options->unit_bytes : given->cards[i]->unit_bytes);
    }
    label->page_bytes = page ? page : CARD_DEFAULT_PAGE_BYTES;
    label->unit_bytes = unit ? unit : CARD_DEFAULT_UNIT_BYTES;
    if (!card_page_is_valid(label->page_bytes) ||
        !card_unit_is_valid(label->unit_bytes, label->page_bytes) ||
        !card_unit_is_valid((uint64_t)label->unit_bytes * label->count, label->page_bytes))
        return report_error(
            &options->report, -EINVAL,
            "%u cards with pages of %s and erase units of %s make no array; give a "
            "page that is a power of two from 2K to 64K, and a unit of whole pages, "
            "from 32K and at most 256M for all cards together",
            label->count, size_format(label->page_bytes).text, size_format(label->unit_bytes).text);
    /* Several chunks to a unit, so that part of a unit also keeps every member busy. */
    label->chunk_bytes = MAX_CHUNK_BYTES;
    while (label->chunk_bytes > label->page_bytes &&
           (label->unit_bytes % label->chunk_bytes || label->chunk_bytes > label->unit_bytes / 4))
        label->chunk_bytes /= 2;
    return 0;
}

static int admit(struct label *shared, struct card *card, const struct card_options *options)
{
    uint64_t room = label_area_offset(card);

    if (room < shared->unit_bytes)
        return report_error(&options->report, -EINVAL,
                            "%s: at %s, is too small for an array; give a larger card", card->name,
                            size_format(card->size_bytes).text);
    shared->data_bytes = min64(shared->data_bytes, room - room % shared->unit_bytes);
    return options->force ? 0 : check_blank(card, &options->report);
}

static int lay_out(struct array_members *members, const struct candidates *given,
                   const struct card_options *options)
{
    struct label *shared = &members->shared;

    *members = (struct array_members){0};
    shared->version = LABEL_VERSION;
    shared->count = (uint32_t)given->count;
    shared->data_bytes = UINT64_MAX;
    int error = choose_geometry(shared, given, options);
    for (size_t i = 0; !error && i < given->count; i++) {
        members->cards[i] = given->cards[i];
        error = admit(shared, given->cards[i], options);
    }
    if (!error && getrandom(&shared->identity, sizeof shared->identity, 0) < 0)
        error = report_error(&options->report, -EIO, "cannot draw an identity for the array: %s",
                             strerror(errno));
    return error;
}

static bool has_geometry(const struct label *label, const struct card_options *options)
{
    return (!options->page_bytes || options->page_bytes == label->page_bytes) &&
           (!options->unit_bytes || options->unit_bytes == label->unit_bytes);
}

int array_members_assemble(struct array_members *members, struct card *const *cards, size_t count,
                           const struct card_options *options)
{
    struct candidates given = {.cards = cards, .count = count};
    uint64_t newest = 0;

    for (size_t i = 0; i < count; i++) {
        int error = label_read(cards[i], &given.labels[i]);
        if (error)
            return error;
        newest = max64(newest, given.labels[i].generation);
    }
    /* Until generation 2, some members may have no label, and none has data. */
    if (newest < 2)
        return lay_out(members, &given, options);
    if (!options->force)
        return recognise(members, &given, &options->report);
    /* An array that is erased keeps its order, and so the default name of its NVRAM. */
    if (recognise(members, &given, &(struct report){0}) == 0 &&
        has_geometry(&members->shared, options))
        return 0;
    return lay_out(members, &given, options);
}

static int erase_earlier_labels(struct array_members *members)
{
    int error = 0;

    for (uint32_t i = 0; !error && i < members->shared.count; i++)
        error = label_erase(members->cards[i]);
    return error;
}

/* Brings every member to `generation`. */
static int step(struct array_members *members, uint64_t generation)
{
    struct label label = members->shared;
    bool failed[ARRAY_MAX_MEMBERS] = {0};
    int error = 0;

    label.generation = generation;
    for (label.index = 0; label.index < label.count; label.index++) {
        if (members->generations[label.index] == generation)
            label_complete(members->cards[label.index], &label);
        else
            failed[label.index] = label_write(members->cards[label.index], &label) != 0;
    }
    /* Orders this generation, on every member, before the next one overwrites the one before. */
    for (label.index = 0; !error && label.index < label.count; label.index++) {
        struct card *card = members->cards[label.index];
        if (card->ops->flush(card, LABEL_BARRIER) || failed[label.index])
            error = label_write_either(card, &label);
    }
    if (error)
        return error;
    for (uint32_t i = 0; i < label.count; i++)
        members->generations[i] = generation;
    members->shared.generation = generation;
    return 0;
}

int array_members_advance(struct array_members *members)
{
    /* The first step completes one that a cut or a kill interrupted. */
    uint64_t first = members->shared.generation;
    int error = 0;

    for (uint64_t generation = first; !error && generation <= first + 2; generation++)
        error = generation ? step(members, generation) : erase_earlier_labels(members);
    return error;
}
