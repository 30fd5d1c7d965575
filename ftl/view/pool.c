#include "ftl/view/pool.h"

/* The spare that directories must leave, on a crowded card, for lanes, journal and cleaner. */
#define WORKING_SEGMENTS 22U

/* A run of this many pages can spare one. */
#define AMPLE_PAGES 64U

/* A pool that cedes its end keeps this share of its length for directories to come. */
#define GROWTH_SHARE 8U

static uint32_t directory_share(const struct layout *layout)
{
    uint64_t needed = (uint64_t)layout->data_start + layout->volume_sectors +
                      layout->volume_sectors / 100 +
                      (uint64_t)WORKING_SEGMENTS * layout->segment_sectors;

    return layout->end - (uint32_t)min64(needed, layout->end);
}

/*
 * The root may use the reserve: without one, nothing could be published or freed. The others borrow
 * from it before their files are left out, since the cleaner can only make room after a publish.
 */
static bool take_run(struct pool *pool, uint32_t least_sectors, struct extent *run)
{
    struct allocation request = {OWNER_SYSTEM, 1, least_sectors, .from_reserve = !pool->has_root};

    if (allocate_run(pool->allocator, request, run))
        return true;
    request.from_reserve = true;
    return !pool->is_crowded && allocate_lendable(pool->allocator, pool->is_replacing) > 0 &&
           allocate_run(pool->allocator, request, run);
}

static bool grow_pool(struct pool *pool, uint32_t clusters)
{
    struct allocator *allocator = pool->allocator;
    const struct fs_geometry *geometry = pool->geometry;
    uint32_t size = geometry->cluster_sectors;
    struct extent run;

    if (!take_run(pool, round_up32((clusters + 1) * size, allocator->page_sectors), &run))
        return false;
    if (run.count > allocator->space->segment_sectors) {
        space_mark(allocator->space, SPACE_USED, run.start + allocator->space->segment_sectors,
                   run.count - allocator->space->segment_sectors, false);
        run.count = allocator->space->segment_sectors;
    }
    /* Some cards take each write to a unit's first page for the start of a new recording. */
    uint32_t page = allocator->page_sectors;
    bool skips = run.start % allocator->unit_sectors == 0 && run.count >= AMPLE_PAGES * page &&
                 run.count >= (clusters + 1) * size + page;
    uint32_t first = fs_sector_cluster(geometry, run.start + (skips ? page : 0) + size - 1);
    extents_add(&pool->sectors, run.start, run.count);
    extents_add(&pool->free_clusters, first, fs_sector_cluster(geometry, extent_end(run)) - first);
    return true;
}

uint32_t pool_take(struct pool *pool, const struct layout *layout)
{
    struct extent spare;

    if (pool->free_clusters.count == 0 &&
        ((pool->is_crowded && pool->sectors.keys > directory_share(layout)) || !grow_pool(pool, 1)))
        return 0;
    extents_next(&pool->free_clusters, 0, EXTENTS_END, &spare);
    extents_remove(&pool->free_clusters, spare.start, 1);
    pool->has_root = true;
    return spare.start;
}

uint32_t pool_take_first(struct pool *pool, uint32_t count)
{
    const struct fs_geometry *geometry = pool->geometry;
    struct extent row;

    if (!grow_pool(pool, count))
        return 0;
    extents_next(&pool->free_clusters, 0, EXTENTS_END, &row);
    uint32_t end =
        round_up32(fs_cluster_sector(geometry, row.start + count), pool->allocator->page_sectors);
    extents_remove(&pool->free_clusters, row.start,
                   fs_sector_cluster(geometry, end - 1) + 1 - row.start);
    return row.start;
}

void pool_give_back(struct pool *pool, uint32_t cluster, uint32_t count)
{
    const struct fs_geometry *geometry = pool->geometry;

    EXTENTS_EACH (own, &pool->sectors, fs_cluster_sector(geometry, cluster),
                  fs_cluster_sector(geometry, cluster + count))
        extents_add(&pool->free_clusters, fs_sector_cluster(geometry, own.start),
                    own.count / geometry->cluster_sectors);
}

/* The card sector after the last that has a directory, or has had one. */
static uint32_t find_used_end(const struct pool *pool, const struct extents *written_pages,
                              struct extent run)
{
    uint32_t page = pool->allocator->page_sectors;
    uint32_t end = extent_end(run);

    EXTENTS_ALL (spare, &pool->free_clusters)
        if (extent_end(spare) == fs_sector_cluster(pool->geometry, extent_end(run)))
            end = fs_cluster_sector(pool->geometry, spare.start);
    EXTENTS_EACH (pages, written_pages, end / page, extent_end(run) / page)
        end = extent_end(pages) * page;
    return end;
}

bool pool_cede(struct pool *pool, const struct extents *written_pages, uint32_t least_sectors,
               struct extent *end)
{
    const struct fs_geometry *geometry = pool->geometry;
    struct extent run;

    if (pool->sectors.count != 1 || pool->is_crowded)
        return false;
    extents_next(&pool->sectors, 0, EXTENTS_END, &run);
    uint32_t kept = find_used_end(pool, written_pages, run) + run.count / GROWTH_SHARE;
    uint32_t cluster = fs_sector_cluster(geometry, kept + geometry->cluster_sectors - 1);
    uint32_t start =
        round_up32(fs_cluster_sector(geometry, cluster), pool->allocator->page_sectors);
    if (start + max32(least_sectors, run.count / 2) > extent_end(run))
        return false;
    *end = (struct extent){start, extent_end(run) - start, 0};
    extents_remove(&pool->sectors, end->start, end->count);
    extents_remove(&pool->free_clusters, cluster, EXTENTS_END - cluster);
    pool->has_ceded = true;
    return true;
}

void pool_free(struct pool *pool)
{
    pool->has_root = pool->has_ceded = false;
    extents_clear(&pool->sectors);
    extents_clear(&pool->free_clusters);
}
