#include "card/array.h"

#include "base/bytes.h"
#include "base/memory.h"
#include "card/array_members.h"
#include "card/array_workers.h"

struct array {
    struct card card;
    struct array_members members;
    struct array_workers *workers;
    struct report report;
    char *name;
    bool written; /* in this run, so the labels have advanced; only the writing thread uses it */
};

/* A read fills `into`; a write sends `from`. */
struct transfer {
    const struct array_members *members;
    uint8_t *into;
    const uint8_t *from;
    uint64_t start;
    uint64_t end;
};

struct flush {
    const struct array_members *members;
    const char *barrier;
};

/* How many of the array's bytes before `offset` lie on `member`. */
static uint64_t member_offset(const struct label *layout, size_t member, uint64_t offset)
{
    uint64_t chunk = layout->chunk_bytes;
    uint64_t stripe = chunk * layout->count;
    uint64_t within = offset % stripe;

    return offset / stripe * chunk + min64(chunk, within - min64(within, member * chunk));
}

static uint64_t array_offset(const struct label *layout, size_t member, uint64_t offset)
{
    uint64_t chunk = layout->chunk_bytes;

    return (offset / chunk * layout->count + member) * chunk + offset % chunk;
}

/* Copies between the caller's buffer and `run`, which holds bytes `start` to `end` of a member. */
static void shuffle(const struct transfer *transfer, size_t member, uint8_t *run, uint64_t start,
                    uint64_t end)
{
    const struct label *layout = &transfer->members->shared;

    while (start < end) {
        size_t length = (size_t)(min64(end, round_up(start + 1, layout->chunk_bytes)) - start);
        size_t at = (size_t)(array_offset(layout, member, start) - transfer->start);
        if (transfer->from)
            memcpy(run, transfer->from + at, length);
        else
            memcpy(transfer->into + at, run, length);
        run += length;
        start += length;
    }
}

static int transfer_part(void *request, size_t member)
{
    const struct transfer *transfer = request;
    struct card *card = transfer->members->cards[member];
    uint64_t start = member_offset(&transfer->members->shared, member, transfer->start);
    uint64_t end = member_offset(&transfer->members->shared, member, transfer->end);
    size_t length = (size_t)(end - start);
    uint8_t *run = memory_resize(NULL, length, 1);
    int error;

    if (transfer->from) {
        shuffle(transfer, member, run, start, end);
        error = card->ops->write(card, run, length, start);
    } else {
        error = card->ops->read(card, run, length, start);
        if (!error)
            shuffle(transfer, member, run, start, end);
    }
    free(run);
    return error;
}

static int run_transfer(struct array *array, struct transfer *transfer)
{
    const struct label *layout = &array->members.shared;
    uint64_t first = transfer->start / layout->chunk_bytes;
    uint64_t chunks = divide_up(transfer->end, layout->chunk_bytes) - first;

    if (transfer->start == transfer->end)
        return 0;
    return array_workers_run(array->workers, transfer_part, transfer,
                             (size_t)(first % layout->count), (size_t)min64(chunks, layout->count));
}

static int array_read(struct card *card, void *buffer, size_t length_bytes, uint64_t offset)
{
    struct array *array = (struct array *)card;
    struct transfer transfer = {&array->members, buffer, NULL, offset, offset + length_bytes};

    return run_transfer(array, &transfer);
}

static int begin_changing(struct array *array)
{
    int error = array->written ? 0 : array_members_advance(&array->members);

    array->written = !error;
    return error;
}

static int array_write(struct card *card, const void *buffer, size_t length_bytes, uint64_t offset)
{
    struct array *array = (struct array *)card;
    struct transfer transfer = {&array->members, NULL, buffer, offset, offset + length_bytes};

    int error = begin_changing(array);
    return error ? error : run_transfer(array, &transfer);
}

static int discard_part(void *request, size_t member)
{
    const struct transfer *transfer = request;
    uint64_t start = member_offset(&transfer->members->shared, member, transfer->start);
    uint64_t end = member_offset(&transfer->members->shared, member, transfer->end);

    card_discard(transfer->members->cards[member], end - start, start);
    return 0;
}

static void array_discard(struct card *card, uint64_t length_bytes, uint64_t offset)
{
    struct array *array = (struct array *)card;
    struct transfer transfer = {&array->members, NULL, NULL, offset, offset + length_bytes};

    if (begin_changing(array) == 0)
        (void)array_workers_run(array->workers, discard_part, &transfer, 0, card->members);
}

static int array_check_room(struct card *card, const struct report *report)
{
    struct array *array = (struct array *)card;
    int error = 0;

    for (uint32_t i = 0; !error && i < card->members; i++)
        error = card_check_room(array->members.cards[i], report);
    return error;
}

static int flush_part(void *request, size_t member)
{
    const struct flush *flush = request;
    struct card *card = flush->members->cards[member];

    return card->ops->flush(card, flush->barrier);
}

static int array_flush(struct card *card, const char *barrier)
{
    struct array *array = (struct array *)card;

    return array_workers_run(array->workers, flush_part, &(struct flush){&array->members, barrier},
                             0, card->members);
}

static int array_start(struct card *card)
{
    struct array *array = (struct array *)card;

    int error = array_workers_start(array->workers);
    if (error)
        return report_error(&array->report, error, "%s: cannot start a thread for each member: %s",
                            card->name, strerror(-error));
    return 0;
}

static void array_close(struct card *card, bool undo)
{
    struct array *array = (struct array *)card;

    array_workers_free(array->workers);
    /* A failure here is like a cut, which the next start accepts; the member has reported it. */
    if (array->written && !undo)
        (void)array_members_advance(&array->members);
    for (uint32_t i = 0; i < card->members; i++)
        array->members.cards[i]->ops->close(array->members.cards[i], undo);
    free(array->name);
    free(array);
}

static const struct card_ops array_ops = {
    .read = array_read,
    .write = array_write,
    .flush = array_flush,
    .discard = array_discard,
    .check_room = array_check_room,
    .start = array_start,
    .close = array_close,
};

/* Separated by spaces, so that a command in a message can be pasted. */
static char *join_names(struct card *const *members, size_t count)
{
    size_t length = 1;

    for (size_t i = 0; i < count; i++)
        length += strlen(members[i]->name) + 1;
    char *names = memory_zeroed(length, 1);
    char *end = names;
    for (size_t i = 0; i < count; i++)
        end = stpcpy(stpcpy(end, i ? " " : ""), members[i]->name);
    return names;
}

uint64_t array_member_bytes(size_t count, const struct card_options *options)
{
    uint64_t unit = options->unit_bytes ? options->unit_bytes : CARD_DEFAULT_UNIT_BYTES;
    uint64_t data = round_up(divide_up(options->create_bytes, count), unit);

    return round_up(data, LABEL_SLOT_BYTES) + LABEL_AREA_BYTES;
}

int array_open(struct card **array, struct card *const *cards, size_t count,
               const struct card_options *options)
{
    struct array_members members;

    int error = array_members_assemble(&members, cards, count, options);
    if (error)
        return error;

    struct array *opened = memory_zeroed(1, sizeof *opened);
    opened->members = members;
    opened->workers = array_workers_new(count);
    opened->report = options->report;
    opened->name = join_names(members.cards, count);
    opened->card = (struct card){
        .ops = &array_ops,
        .name = opened->name,
        .path = members.cards[0]->path,
        .size_bytes = members.shared.data_bytes * count,
        .page_bytes = members.shared.page_bytes,
        .unit_bytes = members.shared.unit_bytes * members.shared.count,
        .members = members.shared.count,
    };
    for (size_t i = 0; i < count; i++)
        opened->card.sector_bytes = max32(opened->card.sector_bytes, cards[i]->sector_bytes);
    *array = &opened->card;
    return 0;
}
