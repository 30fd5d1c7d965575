#include "ftl/start/lenient.h"

#include "base/bytes.h"

/* Several of the largest pages. */
#define MAX_UNREADABLE 512U

static bool is_dead(const struct sector_source *card)
{
    uint8_t sector[SECTOR_BYTES];

    return source_read(card, sector, card->sectors / 2, 1) &&
           source_read(card, sector, card->sectors - 1, 1);
}

static int read_leniently(void *context, void *buffer, uint32_t sector, uint32_t count)
{
    struct lenient *lenient = context;
    bool is_known = extents_overlap(&lenient->unreadable, sector, count);
    int error = is_known ? 0 : source_read(&lenient->below, buffer, sector, count);

    if (!is_known && (!error || lenient->unreadable.keys >= MAX_UNREADABLE))
        return error;
    if (error && lenient->unreadable.keys == 0 && is_dead(&lenient->below))
        return error;
    if (count == 1) {
        extents_add(&lenient->unreadable, sector, 1);
        memset(buffer, 0, SECTOR_BYTES);
        return 0;
    }
    uint32_t half = count / 2;
    error = read_leniently(lenient, buffer, sector, half);
    return error ? error
                 : read_leniently(lenient, (uint8_t *)buffer + sector_bytes(half), sector + half,
                                  count - half);
}

struct sector_source lenient_source(struct lenient *lenient)
{
    return (struct sector_source){.read = read_leniently,
                                  .context = lenient,
                                  .sectors = lenient->below.sectors,
                                  .lists_all = lenient->below.lists_all};
}
