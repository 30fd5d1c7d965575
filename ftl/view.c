#include "ftl/view.h"

static void show(struct view *view, uint32_t cluster, uint32_t count, bool shown)
{
    space_mark(view->space, SPACE_SHOWN, fat_cluster_sector(&view->geometry, cluster),
               count * view->geometry.cluster_sectors, shown);
}

static void start_over(struct view *view, const struct fat_geometry *geometry)
{
    view->geometry = *geometry;
    view->is_new = view->links_unsure = true;
    view_touch(view, FAT_ROOT_ID, 0);
}

void view_init(struct view *view, struct space *space, const struct fat_geometry *geometry,
               const struct fat_tree *found)
{
    *view = (struct view){.space = space};
    start_over(view, geometry);
    if (!found)
        return;
    ARRAY_EACH (node, &found->nodes)
        if (*node)
            fat_table_set_chain(&view->links, &(*node)->chain);
    extents_merge(&view->bequests, &found->owners);
    EXTENTS_ALL (owned, &found->owners) {
        extents_add(&view->released, owned.start, owned.count);
        extents_add(&view->inherited, fat_cluster_sector(geometry, owned.start),
                    owned.count * geometry->cluster_sectors);
        show(view, owned.start, owned.count, true);
    }
}

static void forget_files(struct view *view)
{
    ARRAY_EACH (file, &view->files) {
        extents_clear(&file->homes);
        free(file->sector_hashes);
    }
    ARRAY_FREE(&view->files);
    ARRAY_FREE(&view->dirty);
    ARRAY_FREE(&view->behind);
    ARRAY_FREE(&view->departed);
    extents_clear(&view->bequests);
    extents_clear(&view->claims);
    extents_clear(&view->links);
    extents_clear(&view->released);
    extents_clear(&view->pool);
    extents_clear(&view->pool_free);
}

void view_free(struct view *view)
{
    forget_files(view);
    extents_clear(&view->inherited);
}

void view_reset(struct view *view, const struct fat_geometry *geometry)
{
    EXTENTS_ALL (claim, &view->claims)
        extents_add(&view->released, claim.start, claim.count);
    EXTENTS_ALL (old, &view->released)
        extents_add(&view->inherited, fat_cluster_sector(&view->geometry, old.start),
                    old.count * view->geometry.cluster_sectors);
    EXTENTS_ALL (run, &view->pool) {
        extents_add(&view->inherited, run.start, run.count);
        space_mark(view->space, SPACE_SHOWN, run.start, run.count, true);
        space_mark(view->space, SPACE_USED, run.start, run.count, false);
    }
    forget_files(view);
    start_over(view, geometry);
    view->needs_blank = true;
}

struct file *view_file(struct view *view, uint32_t id)
{
    while (view->files.count <= id)
        ARRAY_PUSH(&view->files, (struct file){0});
    return &view->files.items[id];
}

void view_touch(struct view *view, uint32_t id, uint64_t due_ms)
{
    struct file *file = view_file(view, id);

    if (!file->is_dirty)
        ARRAY_PUSH(&view->dirty, id);
    file->is_dirty = true;
    view->due_ms = min64(view->due_ms, due_ms);
}

void view_put_behind(struct view *view, uint32_t id)
{
    struct file *file = view_file(view, id);

    if (!file->is_behind)
        ARRAY_PUSH(&view->behind, id);
    file->is_behind = true;
}

static void unassign(struct view *view, struct file *file, uint32_t index, uint32_t end)
{
    EXTENTS_EACH (run, &file->homes, index, end) {
        extents_remove(&view->claims, (uint32_t)run.value, run.count);
        extents_add(&view->released, (uint32_t)run.value, run.count);
    }
    extents_remove(&file->homes, index, end - index);
}

void view_cut(struct view *view, uint32_t id, uint32_t index)
{
    struct file *file = view_file(view, id);
    uint64_t bytes = (uint64_t)index * fat_cluster_bytes(&view->geometry);

    if (index >= file->homes.keys)
        return;
    unassign(view, file, index, EXTENTS_END);
    file->settled_bytes = (uint32_t)min64(file->settled_bytes, bytes);
    file->forecast_bytes = (uint32_t)min64(file->forecast_bytes, bytes);
    view_touch(view, id, VIEW_NEVER);
}

uint32_t view_admit(struct view *view, uint32_t id, uint32_t cluster, uint32_t count)
{
    struct file *file = view_file(view, id);
    struct extent run;

    if (!extents_at(&view->bequests, cluster, cluster + count, &run))
        return run.count;
    if (!file->heir_of)
        file->heir_of = extent_tag(run.value);
    return file->heir_of == extent_tag(run.value) ? run.count : 0;
}

void view_assign(struct view *view, uint32_t id, uint32_t index, uint32_t cluster, uint32_t count)
{
    struct file *file = view_file(view, id);
    struct extent known;

    while (count > 0 && extents_at(&file->homes, index, index + count, &known) &&
           known.value == cluster) {
        index += known.count;
        cluster += known.count;
        count -= known.count;
    }
    if (count == 0)
        return;
    /* A forecast that has gone wrong once is wrong from there on. */
    uint32_t settled = fat_clusters_for(&view->geometry, file->settled_bytes);
    if (index + count >= settled)
        view_cut(view, id, max32(index, settled));
    unassign(view, file, index, index + count);
    EXTENTS_EACH (claim, &view->claims, cluster, cluster + count) {
        view_cut(view, extent_tag(claim.value), (uint32_t)claim.value);
        view_put_behind(view, extent_tag(claim.value));
    }
    if (index > file->homes.keys)
        return;
    extents_set(&file->homes, index, count, cluster);
    extents_set(&view->claims, cluster, count, extent_tagged(id, index));
    show(view, cluster, count, true);
    view_touch(view, id, 0);
}

void view_remove(struct view *view, uint32_t id)
{
    struct file *file = view_file(view, id);

    view_cut(view, id, 0);
    file->listing.id = 0;
    if (file->listing.head)
        ARRAY_PUSH(&view->departed, file->listing);
    free(file->sector_hashes);
    extents_clear(&file->homes);
    *file = (struct file){.is_dirty = file->is_dirty, .is_behind = file->is_behind};
}

static bool grow_pool(struct view *view, struct allocator *allocator)
{
    const struct fat_geometry *geometry = &view->geometry;
    uint32_t size = geometry->cluster_sectors;
    struct extent run;

    /* The root may use the reserve: without one, nothing could be published, and so nothing freed.
     */
    if (!allocate_run(allocator,
                      (struct allocation){OWNER_SYSTEM, 1,
                                          round_up32(2 * size, allocator->page_sectors),
                                          .from_reserve = view->pool.count == 0},
                      &run))
        return false;
    if (run.count > view->space->segment_sectors) {
        space_mark(view->space, SPACE_USED, run.start + view->space->segment_sectors,
                   run.count - view->space->segment_sectors, false);
        run.count = view->space->segment_sectors;
    }
    uint32_t first = fat_sector_cluster(geometry, run.start + size - 1);
    extents_add(&view->pool, run.start, run.count);
    extents_add(&view->pool_free, first, fat_sector_cluster(geometry, extent_end(run)) - first);
    return true;
}

bool view_grow_directory(struct view *view, struct allocator *allocator, uint32_t id,
                         uint32_t most_sectors)
{
    struct extent spare;

    if (view->pool_free.count == 0 &&
        ((view->is_crowded && view->pool.keys > most_sectors) || !grow_pool(view, allocator)))
        return false;
    extents_next(&view->pool_free, 0, EXTENTS_END, &spare);
    extents_remove(&view->pool_free, spare.start, 1);
    view_assign(view, id, view_file(view, id)->homes.keys, spare.start, 1);
    return true;
}

void view_release(struct view *view)
{
    const struct fat_geometry *geometry = &view->geometry;

    EXTENTS_ALL (old, &view->inherited)
        space_mark(view->space, SPACE_SHOWN, old.start, old.count, false);
    if (view->inherited.count > 0)
        EXTENTS_ALL (claim, &view->claims)
            show(view, claim.start, claim.count, true);
    EXTENTS_ALL (old, &view->released) {
        struct extent run;
        for (uint32_t at = old.start; at < extent_end(old); at += run.count) {
            if (extents_at(&view->claims, at, extent_end(old), &run))
                continue;
            show(view, at, run.count, false);
            extents_remove(&view->links, at, run.count);
            EXTENTS_EACH (own, &view->pool, fat_cluster_sector(geometry, at),
                          fat_cluster_sector(geometry, extent_end(run)))
                extents_add(&view->pool_free, fat_sector_cluster(geometry, own.start),
                            own.count / geometry->cluster_sectors);
        }
    }
    extents_clear(&view->inherited);
    extents_clear(&view->bequests);
    extents_clear(&view->released);
}
