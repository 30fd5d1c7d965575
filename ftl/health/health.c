#include "ftl/health/health.h"

#include <inttypes.h>

#include "base/bytes.h"

void health_init(struct health *health, struct card *card, struct report report)
{
    *health = (struct health){.report = report};
    faults_init(&health->faults, card);
    twins_init(&health->twins);
}

void health_free(struct health *health)
{
    faults_free(&health->faults);
    hashes_free(&health->hashes);
    twins_free(&health->twins);
}

void health_lay_out(struct health *health, struct health_shape shape)
{
    if (memcmp(&shape, &health->shape, sizeof shape) == 0)
        return;
    health->shape = shape;
    hashes_free(&health->hashes);
    hashes_init(&health->hashes, shape.page_sectors, shape.segment_sectors, shape.end);
}

static void note_wrong(struct health *health, uint32_t sector, uint32_t count)
{
    if (faults_overlap(&health->faults, FAULT_FAILED, sector, count))
        return;
    faults_note(&health->faults, FAULT_FAILED, sector, count);
    faults_count(&health->faults, COUNT_HASH_ERRORS, 1);
    report_notice(&health->report,
                  "%s: the %zu bytes at %" PRIu64 " are not as they were written; their unit is "
                  "retired",
                  health->faults.card->name, sector_bytes(count), sector_offset(sector));
}

/* `*is_good` if `bytes` now holds that copy of a page, and it is sound. */
static int read_copy(struct health *health, struct twin copy, uint8_t *bytes, bool *is_good)
{
    uint32_t size = health->shape.page_sectors;
    struct extents bad = {0};
    int error = faults_read(&health->faults, bytes, copy.page * size, size, &bad);

    *is_good = !error && bad.count == 0 && hashes_of_page(bytes, size) == copy.hash;
    extents_clear(&bad);
    return error;
}

/* The page itself gets a second chance: a snapshot may have read it just before it was reused. */
static int find_good_copy(struct health *health, uint32_t page, struct twin twin, uint8_t *bytes,
                          bool *is_good)
{
    uint32_t size = health->shape.page_sectors;
    int error = read_copy(health, (struct twin){page, twin.hash}, bytes, is_good);

    if (error || *is_good)
        return error;
    note_wrong(health, page * size, size);
    error = read_copy(health, twin, bytes, is_good);
    if (*is_good)
        twins_note_ailing(&health->twins, page);
    return error;
}

/* Checks a page that has just been read, if it has a twin, and puts that in its place if need be.
 */
static int vouch_for(struct health *health, uint32_t page, uint8_t *bytes, struct extents *bad)
{
    uint32_t size = health->shape.page_sectors;
    bool is_readable = !extents_overlap(bad, page * size, size);
    struct twin twin;
    bool is_good;

    if (!twins_get(&health->twins, page, &twin) ||
        (is_readable && hashes_of_page(bytes, size) == twin.hash))
        return 0;
    int error = card_confirm(health->faults.card);
    if (error)
        return error;
    uint8_t *copy = memory_resize(NULL, size, SECTOR_BYTES);
    error = find_good_copy(health, page, twin, copy, &is_good);
    if (is_good) {
        memcpy(bytes, copy, sector_bytes(size));
        extents_remove(bad, page * size, size);
    } else if (!error && is_readable) {
        memset(bytes, 0, sector_bytes(size));
        extents_add(bad, page * size, size);
        faults_note(&health->faults, FAULT_ROTTEN, page * size, size);
    }
    free(copy);
    return error;
}

static int read_checked(struct health *health, uint8_t *buffer, uint32_t sector, uint32_t count,
                        struct extents *bad)
{
    uint32_t size = health->shape.page_sectors;
    uint32_t start = round_down32(sector, size);
    uint32_t sectors = round_up32(sector + count, size) - start;
    uint8_t *pages = memory_resize(NULL, sectors, SECTOR_BYTES);
    struct extents found = {0};
    int error = faults_read(&health->faults, pages, start, sectors, &found);

    for (uint32_t at = 0; at < sectors && !error; at += size)
        error = vouch_for(health, (start + at) / size, pages + sector_bytes(at), &found);
    if (!error)
        memcpy(buffer, pages + sector_bytes(sector - start), sector_bytes(count));
    EXTENTS_EACH (run, &found, sector, sector + count)
        extents_add(bad, run.start, run.count);
    extents_clear(&found);
    free(pages);
    return error;
}

static bool has_twin(struct health *health, uint32_t sector, uint32_t count)
{
    uint32_t size = health->shape.page_sectors;

    return size && twins_overlap(&health->twins, sector / size,
                                 (sector + count - 1) / size - sector / size + 1);
}

int health_read(struct health *health, uint8_t *buffer, uint32_t sector, uint32_t count,
                struct extents *bad)
{
    faults_add(&health->faults, FAULT_LOST, sector, count, bad);
    return has_twin(health, sector, count)
               ? read_checked(health, buffer, sector, count, bad)
               : faults_read(&health->faults, buffer, sector, count, bad);
}

/* Takes free pages out of the hashes that they share with data, which needs their old bytes. */
static int uncover(struct health *health, struct extent pages)
{
    uint32_t size = health->shape.page_sectors;
    uint8_t *old = memory_resize(NULL, pages.count, sector_bytes(size));
    struct extents bad = {0};
    int error = health->before_reuse ? health->before_reuse(health->context) : 0;

    if (!error)
        error = faults_read(&health->faults, old, pages.start * size, pages.count * size, &bad);
    for (uint32_t i = 0; i < pages.count && !error; i++)
        hashes_subtract(&health->hashes, pages.start + i,
                        hashes_of_page(old + sector_bytes(i * size), size));
    EXTENTS_ALL (run, &bad) {
        uint32_t chunk = hashes_chunk_sectors(&health->hashes);
        uint32_t start = round_down32(run.start, chunk);
        hashes_drop(&health->hashes, start, round_up32(extent_end(run), chunk) - start);
    }
    extents_clear(&bad);
    free(old);
    return error;
}

int health_write(struct health *health, const void *buffer, uint32_t sector, uint32_t count)
{
    uint32_t size = health->shape.page_sectors;
    int error = 0;

    twins_drop(&health->twins, sector / size, count / size);
    EXTENTS_EACH (pages, &health->hashes.covered, sector / size, (sector + count) / size)
        if (!error)
            error = uncover(health, pages);
    return error ? error : faults_write(&health->faults, buffer, sector, count);
}

/* Puts sound twins in the place of bad pages, so that the chunk's sums judge only the others. */
static int examine_twinned(struct health *health, uint32_t sector, uint32_t count, uint8_t *bytes,
                           struct extents *bad)
{
    uint32_t size = health->shape.page_sectors;
    uint8_t *copy = memory_resize(NULL, size, SECTOR_BYTES);
    int error = 0;

    for (uint32_t at = 0; at < count && !error; at += size) {
        uint32_t page = (sector + at) / size;
        struct twin twin;
        bool is_good;
        if (!twins_get(&health->twins, page, &twin))
            continue;
        error = vouch_for(health, page, bytes + sector_bytes(at), bad);
        if (!error)
            error = read_copy(health, twin, copy, &is_good);
        if (!error && !is_good)
            error = card_confirm(health->faults.card);
        if (!error && !is_good) {
            note_wrong(health, twin.page * size, size);
            twins_note_ailing(&health->twins, page);
        }
    }
    free(copy);
    return error;
}

int health_examine(struct health *health, uint32_t sector)
{
    uint32_t size = health->shape.page_sectors;
    uint32_t whole = hashes_chunk_sectors(&health->hashes);
    uint32_t count = min32(whole, health->shape.end - sector);
    uint8_t *bytes = memory_zeroed(whole, SECTOR_BYTES);
    struct extents bad = {0};
    struct extents wrong = {0};
    int error = faults_read(&health->faults, bytes, sector, count, &bad);

    if (!error)
        error = examine_twinned(health, sector, count, bytes, &bad);
    if (!error)
        error = card_confirm(health->faults.card);
    if (!error)
        hashes_judge(&health->hashes, sector / whole, bytes, &wrong);
    /* A page that differs because some of it is unreadable has no other fault that we know of. */
    EXTENTS_ALL (run, &wrong) {
        if (wrong.keys == size && extents_overlap(&bad, run.start, run.count))
            continue;
        note_wrong(health, run.start, run.count);
        faults_note(&health->faults, FAULT_ROTTEN, run.start, run.count);
    }
    extents_clear(&wrong);
    extents_clear(&bad);
    free(bytes);
    return error;
}

void health_add_damaged(struct health *health, struct extents *sectors)
{
    uint32_t size = health->shape.page_sectors;
    struct extents unreadable = {0};
    struct twin twin;

    faults_add(&health->faults, FAULT_UNREADABLE, 0, EXTENTS_END, &unreadable);
    EXTENTS_ALL (run, &unreadable)
        for (uint32_t sector = run.start; sector < extent_end(run); sector++)
            if (!twins_get(&health->twins, sector / size, &twin) ||
                faults_overlap(&health->faults, FAULT_FAILED, twin.page * size, size))
                extents_add(sectors, sector, 1);
    extents_clear(&unreadable);
    faults_add(&health->faults, FAULT_LOST, 0, EXTENTS_END, sectors);
    faults_add(&health->faults, FAULT_ROTTEN, 0, EXTENTS_END, sectors);
}

void health_add_twins(struct health *health, struct extents *sectors)
{
    uint32_t size = health->shape.page_sectors;
    struct extents twins = twins_list(&health->twins);

    EXTENTS_ALL (run, &twins)
        extents_add(sectors, (uint32_t)run.value * size, run.count * size);
    extents_clear(&twins);
}

static void forget_freed_twins(struct health *health)
{
    struct extents freed = twins_take_freed(&health->twins);

    extents_clear(&freed);
}

/* The sectors of the pages that have none of `used`. */
static struct extents find_unused(const struct health *health, const struct extents *used)
{
    uint32_t size = health->shape.page_sectors;
    struct extents unused = {0};

    extents_add(&unused, 0, round_up32(health->shape.end, hashes_chunk_sectors(&health->hashes)));
    EXTENTS_ALL (run, used) {
        uint32_t start = round_down32(run.start, size);
        extents_remove(&unused, start, round_up32(extent_end(run), size) - start);
    }
    return unused;
}

void health_trim(struct health *health, const struct extents *used, bool was_reused)
{
    uint32_t size = health->shape.page_sectors;
    uint32_t chunk = hashes_chunk_sectors(&health->hashes);
    struct extents unused = find_unused(health, used);
    struct extents twins = {0};

    EXTENTS_ALL (run, &unused) {
        twins_drop(&health->twins, run.start / size, run.count / size);
        health_forget_damage(health, run.start, run.count);
    }
    forget_freed_twins(health);
    health_add_twins(health, &twins);
    EXTENTS_ALL (run, &twins)
        extents_remove(&unused, run.start, run.count);
    EXTENTS_ALL (run, &unused) {
        uint32_t start = was_reused ? run.start : round_up32(run.start, chunk);
        uint32_t end = was_reused ? extent_end(run) : round_down32(extent_end(run), chunk);
        if (start < end)
            hashes_drop(&health->hashes, start, end - start);
    }
    extents_clear(&twins);
    extents_clear(&unused);
}

void health_forget_twins(struct health *health)
{
    twins_drop(&health->twins, 0, EXTENTS_END);
    forget_freed_twins(health);
}

void health_forget_damage(struct health *health, uint32_t sector, uint32_t count)
{
    faults_forget(&health->faults, FAULT_LOST, sector, count);
    faults_forget(&health->faults, FAULT_ROTTEN, sector, count);
}

void health_keep_hashes(struct health *health, const struct extents *sectors)
{
    if (health->hashes.covered.count == 0)
        return;
    struct extents others = find_unused(health, sectors);
    EXTENTS_ALL (run, &others)
        hashes_drop(&health->hashes, run.start, run.count);
    extents_clear(&others);
}

void health_encode(struct health *health, struct encoder *encoder, bool is_snapshot)
{
    faults_encode(&health->faults, encoder, is_snapshot);
    hashes_encode(&health->hashes, encoder, is_snapshot);
    twins_encode(&health->twins, encoder, is_snapshot);
}

void health_decode(struct health *health, struct decoder *decoder)
{
    const struct health_shape *shape = &health->shape;

    faults_decode(&health->faults, decoder, shape->end);
    hashes_decode(&health->hashes, decoder);
    twins_decode(&health->twins, decoder, shape->data_start / shape->page_sectors,
                 shape->end / shape->page_sectors);
}
