#include "ftl/view/pages.h"

#include <errno.h>
#include <lz4.h>
#include <xxhash.h>

#include "base/hash.h"

#define MAX_INTENTS 4096U

/* Added to an encoded phase: each 32-bit word of the image is given less the word before it. */
#define AS_STEPS 128U

/* The low bits of a page's hash are hints, by which rot is told from an edit. */
#define HINT_BITS 16
#define LOCATOR_SHIFT 8

static size_t page_bytes(const struct pages *pages)
{
    return sector_bytes(pages->layout->page_sectors);
}

static uint32_t hash_sector(const uint8_t *image, uint32_t index)
{
    return (uint32_t)XXH3_64bits(image + sector_bytes(index), SECTOR_BYTES);
}

static uint32_t count_filled(const struct pages *pages, const uint8_t *image)
{
    uint32_t count = 0;

    for (uint32_t i = 0; i < pages->layout->page_sectors; i++)
        count += !bytes_zero(image + sector_bytes(i), SECTOR_BYTES);
    return count;
}

static uint64_t hash_page(const struct pages *pages, const uint8_t *image)
{
    return hash_bulk(image, page_bytes(pages)) >> HINT_BITS << HINT_BITS |
           hash_locator(image, (uint32_t)page_bytes(pages)) << LOCATOR_SHIFT |
           count_filled(pages, image);
}

static bool has_hash(const struct pages *pages, const uint8_t *image, uint64_t hash)
{
    return (hash_bulk(image, page_bytes(pages)) ^ hash) >> HINT_BITS == 0;
}

static int read_intended(void *context, void *buffer, uint32_t sector, uint32_t count)
{
    const struct pages *pages = context;
    uint32_t size = pages->layout->page_sectors;
    int error =
        pages->card->ops->read(pages->card, buffer, sector_bytes(count), sector_offset(sector));

    ARRAY_EACH (intent, &pages->intents) {
        uint32_t start = max32(sector, intent->page * size);
        uint32_t end = min32(sector + count, (intent->page + 1) * size);
        if (start < end)
            memcpy((uint8_t *)buffer + sector_bytes(start - sector),
                   intent->image + sector_bytes(start % size), sector_bytes(end - start));
    }
    return error;
}

static bool is_lost(void *context, uint32_t sector)
{
    const struct pages *pages = context;

    ARRAY_EACH (intent, &pages->intents)
        if (intent->page == sector / pages->layout->page_sectors)
            return false;
    return faults_overlap(pages->faults, FAULT_UNREADABLE, sector, 1);
}

struct sector_source pages_source(struct pages *pages)
{
    return (struct sector_source){.read = read_intended,
                                  .is_lost = is_lost,
                                  .context = pages,
                                  .sectors = layout_card_sectors(pages->card)};
}

static struct intent *add_intent(struct pages *pages, uint32_t page, uint32_t phase)
{
    ARRAY_PUSH(&pages->intents,
               (struct intent){page, phase, memory_zeroed(1, page_bytes(pages)),
                               memory_zeroed(pages->layout->page_sectors, sizeof(uint32_t))});
    return &pages->intents.items[pages->intents.count - 1];
}

static bool is_boot_page(const struct pages *pages, uint32_t page)
{
    return page * pages->layout->page_sectors < pages->layout->superblocks[0];
}

void pages_forget(struct pages *pages, uint32_t page, uint32_t count)
{
    if (extents_overlap(&pages->hashes, page, count))
        extents_add(&pages->unsaved, page, count);
    extents_remove(&pages->hashes, page, count);
}

void pages_intend(struct pages *pages, uint32_t page, uint32_t phase, const uint8_t *old,
                  const uint8_t *image)
{
    bool differs = memcmp(old, image, page_bytes(pages)) != 0;
    uint64_t known = 0;

    /*
     * Merely mounting a card changes its boot sector, and most of a new FAT is zeros for ever. A
     * directory's zeros count: a PC can add a file to exFAT there and change no page of the FAT.
     */
    if (!is_boot_page(pages, page) &&
        (differs || page * pages->layout->page_sectors >= pages->layout->data_start ||
         !bytes_zero(image, page_bytes(pages)))) {
        uint64_t hash = hash_page(pages, image);
        if (!extents_get(&pages->hashes, page, &known) || known != hash) {
            extents_set(&pages->hashes, page, 1, hash);
            extents_add(&pages->unsaved, page, 1);
        }
    } else {
        pages_forget(pages, page, 1);
    }
    if (!differs) {
        faults_forget(pages->faults, FAULT_STUCK, page * pages->layout->page_sectors,
                      pages->layout->page_sectors);
        return;
    }
    struct intent *intent = add_intent(pages, page, phase);
    memcpy(intent->image, image, page_bytes(pages));
    for (uint32_t i = 0; i < pages->layout->page_sectors; i++)
        intent->old_hashes[i] = hash_sector(old, i);
}

void pages_drop_intents(struct pages *pages)
{
    ARRAY_EACH (intent, &pages->intents) {
        free(intent->image);
        free(intent->old_hashes);
    }
    pages->intents.count = 0;
}

static int write_page(struct pages *pages, const struct intent *intent, bool gives_up)
{
    uint32_t size = pages->layout->page_sectors;
    int error = pages->card->ops->write(pages->card, intent->image, page_bytes(pages),
                                        sector_offset(intent->page * size));

    if (!faults_call_for_retry(pages->faults, error, 0) ||
        !(gives_up || faults_overlap(pages->faults, FAULT_FAILED, intent->page * size, size)))
        return error;
    faults_note(pages->faults, FAULT_STUCK, intent->page * size, size);
    pages_forget(pages, intent->page, 1);
    return 0;
}

/* Pages in a row go together, unless a bad one is among them. */
static int write_row(struct pages *pages, const struct intent *row, size_t count,
                     const uint8_t *images, bool gives_up)
{
    int error = 0;

    if (count > 1) {
        error = pages->card->ops->write(pages->card, images, count * page_bytes(pages),
                                        (uint64_t)row->page * page_bytes(pages));
        if (!faults_call_for_retry(pages->faults, error, 0))
            return error;
        error = 0;
    }
    for (size_t i = 0; i < count && !error; i++)
        error = write_page(pages, &row[i], gives_up);
    return error;
}

static int write_intents(struct pages *pages, bool gives_up)
{
    const struct intent *intents = pages->intents.items;
    size_t count = pages->intents.count;
    size_t size = page_bytes(pages);
    uint8_t *buffer = memory_resize(NULL, count, size);
    int error = 0;

    for (size_t first = 0, end = 0; first < count && !error; first = end) {
        for (; end < count && intents[end].phase == intents[first].phase &&
               intents[end].page == intents[first].page + (end - first);
             end++)
            memcpy(buffer + (end - first) * size, intents[end].image, size);
        error = write_row(pages, &intents[first], end - first, buffer, gives_up);
        /* Before the next phase, which points at this one, or a checkpoint without these intents.
         */
        if (!error && (end == count || intents[end].phase != intents[first].phase))
            error = pages->card->ops->flush(pages->card, "view pages");
    }
    free(buffer);
    if (!error)
        pages_drop_intents(pages);
    return error;
}

int pages_write(struct pages *pages)
{
    return write_intents(pages, false);
}

int pages_write_inherited(struct pages *pages)
{
    return write_intents(pages, true);
}

bool pages_is_sound(const struct pages *pages, uint32_t page, const uint8_t *image)
{
    uint32_t size = pages->layout->page_sectors;
    uint64_t known;

    return !faults_overlap(pages->faults, FAULT_UNREADABLE, page * size, size) &&
           (!extents_get(&pages->hashes, page, &known) || has_hash(pages, image, known));
}

void pages_encode_hashes(const struct pages *pages, struct encoder *encoder, bool is_snapshot)
{
    encode_changes(encoder, &pages->hashes, &pages->unsaved, is_snapshot);
}

void pages_decode_hashes(struct pages *pages, struct decoder *decoder)
{
    decode_changes(decoder, &pages->hashes, pages->layout->end / pages->layout->page_sectors);
}

void pages_note_saved(struct pages *pages)
{
    extents_clear(&pages->unsaved);
}

/* A chain counts up, so LZ4 finds nothing in a page of links until it sees the steps. */
static void to_steps(uint8_t *steps, const uint8_t *image, size_t length)
{
    for (size_t at = 0; at < length; at += 4)
        store32(steps + at, load32(image + at) - (at ? load32(image + at - 4) : 0));
}

static void from_steps(uint8_t *image, size_t length)
{
    for (size_t at = 4; at < length; at += 4)
        store32(image + at, load32(image + at) + load32(image + at - 4));
}

void pages_encode_intents(const struct pages *pages, struct encoder *encoder)
{
    int size = (int)page_bytes(pages);
    char *packed = memory_resize(NULL, (size_t)LZ4_compressBound(size), 1);
    uint8_t *steps = memory_resize(NULL, page_bytes(pages), 1);

    encode_number(encoder, pages->intents.count);
    ARRAY_EACH (intent, &pages->intents) {
        bool as_steps = intent->page * pages->layout->page_sectors < pages->layout->data_start;
        if (as_steps)
            to_steps(steps, intent->image, page_bytes(pages));
        encode_number(encoder, intent->page);
        encode_number(encoder, intent->phase + (as_steps ? AS_STEPS : 0));
        for (uint32_t i = 0; i < pages->layout->page_sectors; i++)
            encode_number(encoder, intent->old_hashes[i]);
        encode_blob(encoder, packed,
                    (size_t)LZ4_compress_default((const char *)(as_steps ? steps : intent->image),
                                                 packed, size, LZ4_compressBound(size)));
    }
    free(steps);
    free(packed);
}

void pages_decode_intents(struct pages *pages, struct decoder *decoder)
{
    const struct layout *layout = pages->layout;
    int size = (int)page_bytes(pages);

    pages_drop_intents(pages);
    for (uint64_t left = decode_number(decoder, MAX_INTENTS); left > 0 && !decoder->failed;
         left--) {
        uint32_t page = (uint32_t)decode_number(decoder, layout->end / layout->page_sectors - 1);
        uint32_t phase = (uint32_t)decode_number(decoder, UINT8_MAX);
        struct intent *intent = add_intent(pages, page, phase % AS_STEPS);
        for (uint32_t i = 0; i < layout->page_sectors; i++)
            intent->old_hashes[i] = (uint32_t)decode_number(decoder, UINT32_MAX);
        struct decoder packed = decode_blob(decoder);
        if (packed.failed || packed.left_bytes > (size_t)LZ4_compressBound(size) ||
            LZ4_decompress_safe((const char *)packed.next, (char *)intent->image,
                                (int)packed.left_bytes, size) != size)
            decoder->failed = true;
        else if (phase >= AS_STEPS)
            from_steps(intent->image, page_bytes(pages));
    }
}

/* The FAT's last page may end in clusters, which are not the view's own. */
static uint32_t own_sectors(const struct pages *pages, uint32_t page)
{
    const struct layout *layout = pages->layout;
    uint32_t start = page * layout->page_sectors;

    return start < layout->data_start ? min32(layout->page_sectors, layout->data_start - start)
                                      : layout->page_sectors;
}

static bool makes_sense(const struct pages *pages, uint32_t page, const uint8_t *image)
{
    const struct layout *layout = pages->layout;
    struct fs_geometry areas = layout_areas(layout);
    uint32_t start = page * layout->page_sectors;
    uint32_t count = own_sectors(pages, page);

    if (faults_overlap(pages->faults, FAULT_UNREADABLE, start, layout->page_sectors))
        return false;
    for (uint32_t i = 0; i < count; i++)
        if (!fs_format_of(layout->kind)->makes_sense(&areas, start + i, image + sector_bytes(i)))
            return false;
    return !bytes_uniform(image, page_bytes(pages)) && !is_boot_page(pages, page);
}

/*
 * Whether every sector is one that the intents for the page replace or bring, or is erased: one cut
 * can destroy a page, and the next tear its rebuilding.
 */
static bool is_torn(const struct pages *pages, uint32_t page, const uint8_t *image)
{
    for (uint32_t i = 0; i < pages->layout->page_sectors; i++) {
        uint32_t hash = hash_sector(image, i);
        bool known = bytes_uniform(image + sector_bytes(i), SECTOR_BYTES);
        ARRAY_EACH (intent, &pages->intents)
            known |= intent->page == page &&
                     (intent->old_hashes[i] == hash || hash_sector(intent->image, i) == hash);
        if (!known)
            return false;
    }
    return true;
}

/* No PC changes one bit and no date, or wipes a sector and changes nothing else. */
static bool has_rotted(const struct pages *pages, uint8_t *image, uint64_t hash)
{
    uint32_t sector =
        (hash_locator(image, (uint32_t)page_bytes(pages)) ^ (uint32_t)(hash >> LOCATOR_SHIFT)) &
        UINT8_MAX;
    bool found = false;

    if (pages->lacks_hints)
        return false;
    if (count_filled(pages, image) < (hash & UINT8_MAX))
        return true;
    for (uint32_t bit = 0; sector < pages->layout->page_sectors && bit < SECTOR_BYTES * 8 && !found;
         bit++) {
        uint8_t *byte = image + sector_bytes(sector) + bit / 8;
        *byte ^= (uint8_t)(1U << bit % 8);
        found = has_hash(pages, image, hash);
        *byte ^= (uint8_t)(1U << bit % 8);
    }
    return found;
}

static void drop_intents_for(struct pages *pages, const struct extents *finished)
{
    size_t kept = 0;

    ARRAY_EACH (intent, &pages->intents) {
        if (extents_overlap(finished, intent->page, 1)) {
            free(intent->image);
            free(intent->old_hashes);
        } else {
            pages->intents.items[kept++] = *intent;
        }
    }
    pages->intents.count = kept;
}

int pages_verify(struct pages *pages, struct pages_verdict *verdict)
{
    uint8_t *image = memory_resize(NULL, 1, page_bytes(pages));
    struct extents expected = {0};
    struct extents intended = {0};
    struct extents finished = {0};
    int error = 0;

    extents_merge(&expected, &pages->hashes);
    ARRAY_EACH (intent, &pages->intents) {
        extents_set(&expected, intent->page, 1, hash_page(pages, intent->image));
        extents_add(&intended, intent->page, 1);
    }
    for (struct extent page = {0};
         !error && extents_next(&expected, page.start, EXTENTS_END, &page); page.start++) {
        bool is_intended = extents_overlap(&intended, page.start, 1);
        uint32_t edited = verdict->edited;
        error = pages->card->ops->read(pages->card, image, page_bytes(pages),
                                       (uint64_t)page.start * page_bytes(pages));
        if (error || has_hash(pages, image, page.value)) {
            extents_add(&finished, page.start, 1);
            if (!error && pages->lacks_hints && extents_overlap(&pages->hashes, page.start, 1))
                extents_set(&pages->hashes, page.start, 1, hash_page(pages, image));
        } else if (!makes_sense(pages, page.start, image)) {
            verdict->damaged += !is_intended;
        } else if (!is_intended || !is_torn(pages, page.start, image)) {
            *(has_rotted(pages, image, page.value) ? &verdict->damaged : &verdict->edited) += 1;
        }
        if (verdict->edited == edited && !extents_overlap(&finished, page.start, 1))
            extents_add(&verdict->unsound, page.start * pages->layout->page_sectors,
                        own_sectors(pages, page.start));
    }
    drop_intents_for(pages, &finished);
    extents_clear(&expected);
    extents_clear(&intended);
    extents_clear(&finished);
    free(image);
    return error;
}

void pages_free(struct pages *pages)
{
    pages_drop_intents(pages);
    ARRAY_FREE(&pages->intents);
    extents_clear(&pages->hashes);
    extents_clear(&pages->unsaved);
}
