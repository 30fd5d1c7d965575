#include "ftl/checkpoint/annex.h"

#include "base/bytes.h"

/* A journal that grows by more between publishes is a stream, and is best off in fresh units. */
#define PAGES_FOR_A_PUBLISH 64U

/* A snapshot may take this share of its half. */
#define SNAPSHOT_SHARE 3U

bool annex_pays(const struct frames *frames, uint64_t publishes)
{
    return publishes * PAGES_FOR_A_PUBLISH >= frames->next_sector / frames->page_sectors;
}

uint32_t annex_least_sectors(uint32_t snapshot_sectors)
{
    return 2 * SNAPSHOT_SHARE * snapshot_sectors;
}

struct extent annex_free_half(struct extent annex, const struct frames *frames)
{
    uint32_t half = round_down32(annex.count / 2, frames->page_sectors);
    uint64_t start;
    bool is_in_first = extents_get(&frames->area, 0, &start) && start == annex.start;

    return (struct extent){annex.start + (is_in_first ? half : 0), half, 0};
}
