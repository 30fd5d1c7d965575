#include "card/room.h"

#include <errno.h>
#include <inttypes.h>
#include <sys/random.h>

#include "base/bytes.h"
#include "base/memory.h"
#include "base/size.h"

#define PLACE_BYTES CARD_MAX_PAGE_BYTES
#define SPARED_END_BYTES (2 * MIB)
#define NO_MARK UINT64_MAX

/* A write costs a card about as much as this many reads. */
#define READS_PER_WRITE 16

/* Places are numbered from the start of the card, `step_bytes` apart. */
struct probe {
    struct card *card;
    uint64_t salt; /* tells our marks from any other bytes */
    uint64_t step_bytes;
    uint64_t last;
    int error; /* from putting a place back */
};

struct place {
    uint64_t number;
    bool is_saved;
    bool is_marked;
    uint8_t saved[PLACE_BYTES];
};

static int write_place(const struct probe *probe, uint64_t number, const uint8_t *bytes)
{
    return probe->card->ops->write(probe->card, bytes, PLACE_BYTES, number * probe->step_bytes);
}

static int flush(const struct probe *probe)
{
    return probe->card->ops->flush(probe->card, "room check");
}

/* Two of the places may be the same flash, so all are saved before any is marked. */
static void mark(const struct probe *probe, struct place *places, size_t count)
{
    struct card *card = probe->card;
    uint8_t *marked = memory_resize(NULL, PLACE_BYTES, 1);

    for (struct place *place = places; place < places + count; place++)
        place->is_saved = card->ops->read(card, place->saved, PLACE_BYTES,
                                          place->number * probe->step_bytes) == 0;
    for (struct place *place = places; place < places + count; place++) {
        memcpy(marked, place->saved, PLACE_BYTES);
        store64(marked, probe->salt);
        store64(marked + 8, place->number);
        place->is_marked = place->is_saved && write_place(probe, place->number, marked) == 0;
    }
    /* If this fails, the marks that it lost are missed. */
    (void)flush(probe);
    free(marked);
}

/* A write that failed may have been made in part, so its place is written back too. */
static void put_back(struct probe *probe, const struct place *places, size_t count)
{
    for (const struct place *place = places; place < places + count; place++)
        if (place->is_saved && write_place(probe, place->number, place->saved) && place->is_marked)
            probe->error = -EIO;
    if (flush(probe))
        probe->error = -EIO;
}

/* The place whose mark shows at place `number`, or NO_MARK. */
static uint64_t read_mark(const struct probe *probe, uint64_t number)
{
    struct card *card = probe->card;
    size_t length = max32(SECTOR_BYTES, card->sector_bytes);
    uint8_t *sector = memory_resize(NULL, length, 1);
    bool is_marked = card->ops->read(card, sector, length, number * probe->step_bytes) == 0 &&
                     load64(sector) == probe->salt;
    uint64_t origin = is_marked ? load64(sector + 8) : NO_MARK;

    free(sector);
    return origin;
}

static uint64_t common_divisor(uint64_t a, uint64_t b)
{
    return b ? common_divisor(b, a % b) : a;
}

/* `period` divides the distance of every mark that has shown in the wrong place; 0 if none has. */
static uint64_t narrow_period(const struct probe *probe, uint64_t period, uint64_t number)
{
    uint64_t origin = read_mark(probe, number);

    if (origin == NO_MARK)
        return period;
    return common_divisor(period, max64(origin, number) - min64(origin, number));
}

/* With `count` marks in a row, reading every `count`th place tries every distance. */
static uint64_t find_period(const struct probe *probe, size_t count)
{
    uint64_t period = narrow_period(probe, 0, 0);

    for (uint64_t back = count; back < probe->last; back += count)
        period = narrow_period(probe, period, probe->last - back);
    for (uint64_t back = 0; back < count; back++)
        period = narrow_period(probe, period, probe->last - back);
    return period;
}

/* The last place is marked too: some cards have one block that stands for all they lack. */
static bool keeps(struct probe *probe, uint64_t number)
{
    struct place *places = memory_zeroed(2, sizeof *places);

    places[0].number = number;
    places[1].number = probe->last;
    mark(probe, places, 2);
    bool is_kept = read_mark(probe, number) == number;
    put_back(probe, places, 2);
    free(places);
    return is_kept;
}

static uint64_t count_places_that_keep(struct probe *probe)
{
    uint64_t low = 0;
    uint64_t high = probe->last;

    while (low < high) {
        uint64_t middle = low + (high - low) / 2;
        if (keeps(probe, middle))
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* Returns null, or what the card does past the `real_places` that it has. */
static const char *examine(struct probe *probe, uint64_t *real_places)
{
    size_t count = 2;

    while ((uint64_t)count * count * READS_PER_WRITE < probe->last)
        count++;
    struct place *places = memory_zeroed(count, sizeof *places);
    for (size_t i = 0; i < count; i++)
        places[i].number = probe->last - i;
    mark(probe, places, count);
    uint64_t period = find_period(probe, count);
    bool wraps = period && read_mark(probe, probe->last % period) != NO_MARK;
    bool keeps_end = read_mark(probe, probe->last) == probe->last ||
                     read_mark(probe, probe->last - 1) == probe->last - 1;
    put_back(probe, places, count);
    free(places);

    if (!period && keeps_end)
        return NULL;
    *real_places = wraps ? period : count_places_that_keep(probe);
    return wraps ? "overwrites earlier data" : "is lost";
}

/* As fine as a small card allows cheaply, 1 MiB for real ones, and bounded for any claim. */
static uint64_t choose_step(uint64_t size_bytes)
{
    uint64_t step = PLACE_BYTES;

    while (size_bytes / step > (step < MIB ? 1U << 14 : 1U << 21))
        step *= 2;
    return step;
}

int room_check(struct card *card, const struct report *report)
{
    struct probe probe = {.card = card, .step_bytes = choose_step(card->size_bytes)};
    uint64_t real_places = 0;

    if (card->size_bytes < 2 * SPARED_END_BYTES)
        return 0;
    if (getrandom(&probe.salt, sizeof probe.salt, 0) < 0)
        return report_error(report, -EIO, "%s: cannot draw a mark to test it with: %s", card->name,
                            strerror(errno));
    probe.last = (card->size_bytes - SPARED_END_BYTES) / probe.step_bytes - 1;
    const char *fate = examine(&probe, &real_places);
    if (!fate)
        return probe.error;
    uint64_t real_bytes = real_places * probe.step_bytes;
    if (!real_bytes)
        return report_error(report, -EIO,
                            "%s: keeps nothing that is written to it; it is worn out or "
                            "write-protected, so unlock or replace it",
                            card->name);
    return report_error(report, -ENOSPC,
                        "%s: claims %s but has only %s (%" PRIu64 " bytes): what is written past "
                        "that %s; it is counterfeit or failing, so replace it, or format a "
                        "partition that ends within its real size",
                        card->name, size_format(card->size_bytes).text,
                        size_format(real_bytes).text, real_bytes, fate);
}
