#include "tests/support/runs.h"

#include <assert.h>

#include "base/bytes.h"

static struct run last_run(const struct runs *runs)
{
    return runs->count ? runs->items[runs->count - 1] : (struct run){0};
}

uint32_t runs_length(const struct runs *runs)
{
    return last_run(runs).index + last_run(runs).count;
}

uint32_t runs_first(const struct runs *runs)
{
    return runs->count ? runs->items[0].first : 0;
}

uint32_t runs_last(const struct runs *runs)
{
    return runs->count ? last_run(runs).first + last_run(runs).count - 1 : 0;
}

void runs_push(struct runs *runs, uint32_t cluster)
{
    if (runs->count && runs_last(runs) + 1 == cluster)
        runs->items[runs->count - 1].count++;
    else
        ARRAY_PUSH(runs, (struct run){cluster, 1, runs_length(runs)});
}

uint32_t runs_pop(struct runs *runs)
{
    uint32_t cluster = runs_last(runs);
    assert(runs->count);
    if (--runs->items[runs->count - 1].count == 0)
        runs->count--;
    return cluster;
}

uint64_t runs_locate(const struct runs *runs, const struct fat32_layout *layout, uint64_t offset,
                     size_t *length_bytes)
{
    uint64_t index = offset / layout->cluster_bytes;
    assert(runs->count && index < runs_length(runs));
    size_t low = 0;
    for (size_t high = runs->count; high - low > 1;) {
        size_t middle = (low + high) / 2;
        *(runs->items[middle].index <= index ? &low : &high) = middle;
    }
    const struct run *run = &runs->items[low];
    uint64_t within = offset - (uint64_t)run->index * layout->cluster_bytes;
    if (length_bytes)
        *length_bytes = min64(*length_bytes, (uint64_t)run->count * layout->cluster_bytes - within);
    return layout_cluster(layout, run->first) + within;
}

int runs_read(const struct runs *runs, const struct fat32_layout *layout, const struct disk *disk,
              void *buffer, size_t length_bytes, uint64_t offset)
{
    int error = 0;
    for (size_t done = 0, piece; !error && done < length_bytes; done += piece) {
        piece = length_bytes - done;
        uint64_t place = runs_locate(runs, layout, offset + done, &piece);
        size_t within = place % SECTOR_BYTES;
        if (within || piece < SECTOR_BYTES) {
            uint8_t sector[SECTOR_BYTES];
            piece = min64(piece, SECTOR_BYTES - within);
            error = disk->read(disk->context, sector, SECTOR_BYTES, place - within);
            memcpy((uint8_t *)buffer + done, sector + within, piece);
        } else {
            piece -= piece % SECTOR_BYTES;
            error = disk->read(disk->context, (uint8_t *)buffer + done, piece, place);
        }
    }
    return error;
}
