#include "ftl/start/window.h"

#include <errno.h>
#include <inttypes.h>
#include <xxhash.h>

#define READ_TRIES 3U

enum {
    BOOT_WITNESS = 2,
    WITNESSES = 3,
};

static uint64_t named_offset(const struct window *window, uint64_t offset)
{
    return offset + (uint64_t)(window->place.origin * SECTOR_BYTES);
}

/* How much of a request lies before `sector`. */
static size_t bytes_before(uint32_t sector, size_t length_bytes, uint64_t offset)
{
    return (size_t)min64(length_bytes,
                         sector_offset(sector) - min64(sector_offset(sector), offset));
}

static int read_named(struct window *window, void *buffer, size_t length_bytes, uint64_t offset)
{
    size_t missing = bytes_before(window_lead(window), length_bytes, offset);

    memset(buffer, 0, missing);
    if (missing == length_bytes)
        return 0;
    return window->named->ops->read(window->named, (uint8_t *)buffer + missing,
                                    length_bytes - missing, named_offset(window, offset + missing));
}

static uint64_t hash_of(const uint8_t *sector)
{
    return bytes_zero(sector, SECTOR_BYTES) ? 0 : XXH3_64bits(sector, SECTOR_BYTES);
}

static int read_witness(struct window *window, const struct witness *witness, uint64_t *hash)
{
    uint8_t sector[SECTOR_BYTES];
    int error = read_named(window, sector, SECTOR_BYTES, sector_offset(witness->sector));

    *hash = error ? 0 : hash_of(sector);
    return error;
}

/* So that a bad sector is not read again and again. */
static void ask_second_first(struct window *window)
{
    struct witness first = window->witnesses[0];

    window->witnesses[0] = window->witnesses[1];
    window->witnesses[1] = first;
}

/*
 * One witness is enough, as the other may have rotted. Zeros are on any card, so they prove
 * nothing; and a copy of this card has its boot sector, so that speaks only if a superblock cannot.
 */
static int check_identity(struct window *window)
{
    uint32_t asked = 0;
    bool differs = false;
    int error = 0;

    for (size_t i = 0; i < WITNESSES && (i != BOOT_WITNESS || asked < 2); i++) {
        struct witness *witness = &window->witnesses[i];
        uint64_t hash;
        if (i != BOOT_WITNESS && !witness->sector)
            continue;
        bool is_known = witness->hashes[0] && witness->hashes[1];
        int failure = read_witness(window, witness, &hash);
        asked += is_known;
        error = failure && is_known ? failure : error;
        if (!failure && hash && (hash == witness->hashes[0] || hash == witness->hashes[1])) {
            witness->hashes[1] = hash;
            window->is_swapped = false;
            if (i == 1)
                ask_second_first(window);
            return 0;
        }
        differs |= !failure && (is_known || (hash && !witness->hashes[0]));
    }
    if (!differs || (error && asked < 2))
        return asked < 2 ? 0 : error;
    if (atomic_exchange(&window->is_swapped, true))
        return -EIO;
    return report_error(&window->report, -EIO,
                        "%s: is not the card that was opened any more, so nothing is written to "
                        "it; put that card back",
                        window->card.name);
}

static int write_named(struct window *window, const uint8_t *bytes, size_t length_bytes,
                       uint64_t offset)
{
    size_t missing = bytes_before(window_lead(window), length_bytes, offset);
    int error = window->named->ops->write(window->named, bytes + missing, length_bytes - missing,
                                          named_offset(window, offset + missing));

    for (struct witness *witness = window->witnesses; witness < window->witnesses + WITNESSES;
         witness++) {
        uint64_t at = sector_offset(witness->sector);
        if (at < offset || at >= offset + length_bytes)
            continue;
        witness->hashes[0] = hash_of(bytes + (at - offset));
        witness->awaits_flush = !error;
    }
    return error;
}

/* If the neighbour's sectors cannot be read they are left out, though the page is then not whole.
 */
static int write_shared_page(struct window *window, const uint8_t *bytes, size_t length_bytes,
                             uint64_t offset)
{
    uint8_t *copy = memcpy(memory_resize(NULL, length_bytes, 1), bytes, length_bytes);
    size_t theirs = bytes_before(window->start, length_bytes, offset);
    int error = -EIO;

    for (unsigned tries = 0; tries < READ_TRIES && error; tries++)
        error = read_named(window, copy, theirs, offset);
    error = error ? write_named(window, bytes + theirs, length_bytes - theirs, offset + theirs)
                  : write_named(window, copy, length_bytes, offset);
    free(copy);
    return error;
}

static int window_confirm(struct card *card)
{
    struct window *window = (struct window *)card;

    pthread_mutex_lock(&window->lock);
    int error = window->end ? check_identity(window) : 0;
    window->is_checked &= !error;
    pthread_mutex_unlock(&window->lock);
    return error;
}

static int window_read(struct card *card, void *buffer, size_t length_bytes, uint64_t offset)
{
    struct window *window = (struct window *)card;
    size_t theirs = bytes_before(window->start, length_bytes, offset);
    int error = window->is_swapped ? window_confirm(card) : 0;

    if (!error)
        error =
            read_named(window, (uint8_t *)buffer + theirs, length_bytes - theirs, offset + theirs);
    memset(buffer, 0, theirs);
    return window->is_swapped ? -EIO : error;
}

static int window_write(struct card *card, const void *buffer, size_t length_bytes, uint64_t offset)
{
    struct window *window = (struct window *)card;

    if (offset + length_bytes <= sector_offset(window->start) ||
        offset + length_bytes > sector_offset(window->end))
        return report_error(&window->report, -EIO,
                            "%s: refused a write at %" PRIu64 ", outside its partition", card->name,
                            offset);
    pthread_mutex_lock(&window->lock);
    int error = window->is_checked ? 0 : check_identity(window);
    if (!error)
        error = offset < sector_offset(window->start)
                    ? write_shared_page(window, buffer, length_bytes, offset)
                    : write_named(window, buffer, length_bytes, offset);
    window->is_checked = !error;
    pthread_mutex_unlock(&window->lock);
    return error;
}

static int window_flush(struct card *card, const char *barrier)
{
    struct window *window = (struct window *)card;
    int error = window->named->ops->flush(window->named, barrier);

    pthread_mutex_lock(&window->lock);
    window->is_checked = false;
    for (struct witness *witness = window->witnesses; witness < window->witnesses + WITNESSES;
         witness++) {
        if (witness->awaits_flush && !error)
            witness->hashes[1] = witness->hashes[0];
        witness->awaits_flush = false;
    }
    pthread_mutex_unlock(&window->lock);
    return error;
}

static bool may_advise(struct window *window, uint64_t length_bytes, uint64_t offset)
{
    return offset >= sector_offset(window->start) &&
           offset + length_bytes <= sector_offset(window->end) &&
           window_confirm(&window->card) == 0;
}

static void window_discard(struct card *card, uint64_t length_bytes, uint64_t offset)
{
    struct window *window = (struct window *)card;

    if (may_advise(window, length_bytes, offset))
        card_discard(window->named, length_bytes, named_offset(window, offset));
}

static void window_prepare(struct card *card, uint64_t length_bytes, uint64_t offset)
{
    struct window *window = (struct window *)card;

    if (may_advise(window, length_bytes, offset))
        card_prepare(window->named, length_bytes, named_offset(window, offset));
}

void window_init(struct window *window, struct card *named, struct report report)
{
    static const struct card_ops ops = {.read = window_read,
                                        .write = window_write,
                                        .flush = window_flush,
                                        .discard = window_discard,
                                        .prepare = window_prepare,
                                        .confirm = window_confirm};

    *window = (struct window){.card = *named, .named = named, .report = report};
    window->card.ops = &ops;
    window->place.sectors = layout_card_sectors(named);
    pthread_mutex_init(&window->lock, NULL);
}

void window_free(struct window *window)
{
    pthread_mutex_destroy(&window->lock);
}

void window_move(struct window *window, struct window_place place)
{
    window->place = place;
    window->card.size_bytes = sector_offset(place.sectors);
}

void window_admit(struct window *window, const struct layout *layout)
{
    const uint32_t sectors[WITNESSES] = {layout->superblocks[0], layout->superblocks[1],
                                         layout->start};

    window->start = layout->start;
    window->end = layout->end;
    for (size_t i = 0; i < WITNESSES; i++) {
        struct witness *witness = &window->witnesses[i];
        witness->sector = sectors[i];
        /* One that cannot be read is like zeros: it proves nothing until it has been written. */
        (void)read_witness(window, witness, &witness->hashes[0]);
        witness->hashes[1] = witness->hashes[0];
    }
}
