#include "base/edits.h"

struct edits edits_blank(uint32_t sectors)
{
    return (struct edits){.base.sectors = sectors};
}

void edits_zero(struct edits *edits, uint32_t sector, uint32_t count)
{
    extents_remove(&edits->written, sector, count);
    extents_add(&edits->zeroed, sector, count);
}

void edits_write(struct edits *edits, const void *bytes, uint32_t sector, uint32_t count)
{
    const struct sector_image *images = bytes;

    for (uint32_t i = 0; i < count; i++) {
        if (bytes_zero(images[i].bytes, SECTOR_BYTES)) {
            edits_zero(edits, sector + i, 1);
            continue;
        }
        extents_remove(&edits->zeroed, sector + i, 1);
        extents_set(&edits->written, sector + i, 1, edits->images.count);
        ARRAY_PUSH(&edits->images, images[i]);
    }
}

void edits_free(struct edits *edits)
{
    extents_clear(&edits->written);
    extents_clear(&edits->zeroed);
    ARRAY_FREE(&edits->images);
}

void edits_apply(const struct edits *edits, void *buffer, uint32_t sector, uint32_t count)
{
    struct sector_image *out = buffer;

    EXTENTS_EACH (zeroed, &edits->zeroed, sector, sector + count)
        memset(&out[zeroed.start - sector], 0, sector_bytes(zeroed.count));
    EXTENTS_EACH (written, &edits->written, sector, sector + count)
        memcpy(&out[written.start - sector], &edits->images.items[written.value],
               sector_bytes(written.count));
}

static int read_edited(void *context, void *buffer, uint32_t sector, uint32_t count)
{
    const struct edits *edits = context;
    int error = 0;

    if (edits->base.read)
        error = source_read(&edits->base, buffer, sector, count);
    else
        memset(buffer, 0, sector_bytes(count));
    edits_apply(edits, buffer, sector, count);
    return error;
}

struct sector_source edits_source(struct edits *edits)
{
    return (struct sector_source){
        .read = read_edited, .context = edits, .sectors = edits->base.sectors};
}
