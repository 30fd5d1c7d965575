#include "ftl/place/homes.h"

static void show(struct homes *homes, uint32_t cluster, uint32_t count, bool shown)
{
    space_mark(homes->space, SPACE_SHOWN, fs_cluster_sector(&homes->geometry, cluster),
               count * homes->geometry.cluster_sectors, shown);
}

static void start_over(struct homes *homes, const struct fs_geometry *geometry)
{
    homes->geometry = *geometry;
    homes->is_new = true;
    homes_touch(homes, FS_ROOT_ID, 0);
}

void homes_init(struct homes *homes, struct space *space, const struct fs_geometry *geometry,
                const struct fs_tree *found)
{
    *homes = (struct homes){.space = space};
    start_over(homes, geometry);
    if (!found)
        return;
    extents_merge(&homes->bequests, &found->owners);
    EXTENTS_ALL (own, &found->reserved)
        extents_set(&homes->bequests, own.start, own.count, extent_tagged(FS_ROOT_ID, own.start));
    EXTENTS_ALL (owned, &homes->bequests) {
        extents_add(&homes->released, owned.start, owned.count);
        show(homes, owned.start, owned.count, true);
    }
}

void homes_free(struct homes *homes)
{
    ARRAY_EACH (file, &homes->files)
        extents_clear(&file->homes);
    ARRAY_FREE(&homes->files);
    ARRAY_FREE(&homes->dirty);
    ARRAY_FREE(&homes->behind);
    ARRAY_FREE(&homes->removed);
    extents_clear(&homes->bequests);
    extents_clear(&homes->claims);
    extents_clear(&homes->released);
    extents_clear(&homes->departed);
}

void homes_reset(struct homes *homes, const struct fs_geometry *geometry, struct extents *shown)
{
    EXTENTS_ALL (claim, &homes->claims)
        extents_add(&homes->released, claim.start, claim.count);
    EXTENTS_ALL (old, &homes->released)
        extents_add(shown, fs_cluster_sector(&homes->geometry, old.start),
                    old.count * homes->geometry.cluster_sectors);
    homes_free(homes);
    start_over(homes, geometry);
}

struct file *homes_file(struct homes *homes, uint32_t id)
{
    while (homes->files.count <= id)
        ARRAY_PUSH(&homes->files, (struct file){0});
    return &homes->files.items[id];
}

void homes_touch(struct homes *homes, uint32_t id, uint64_t due_ms)
{
    struct file *file = homes_file(homes, id);

    if (!file->is_dirty)
        ARRAY_PUSH(&homes->dirty, id);
    file->is_dirty = true;
    homes->due_ms = min64(homes->due_ms, due_ms);
}

void homes_show(struct homes *homes, uint32_t id)
{
    homes_touch(homes, id, homes->patience_ms);
    homes->is_put_off |= homes->patience_ms > 0;
}

void homes_clean(struct homes *homes, size_t count)
{
    for (size_t i = 0; i < count; i++)
        homes_file(homes, homes->dirty.items[i])->is_dirty = false;
    homes->dirty.count -= count;
    if (homes->dirty.count > 0)
        memmove(homes->dirty.items, homes->dirty.items + count,
                homes->dirty.count * sizeof *homes->dirty.items);
}

void homes_put_behind(struct homes *homes, uint32_t id)
{
    struct file *file = homes_file(homes, id);

    if (!file->is_behind)
        ARRAY_PUSH(&homes->behind, id);
    file->is_behind = true;
}

static void unassign(struct homes *homes, struct file *file, uint32_t index, uint32_t end)
{
    EXTENTS_EACH (run, &file->homes, index, end) {
        extents_remove(&homes->claims, (uint32_t)run.value, run.count);
        extents_add(&homes->released, (uint32_t)run.value, run.count);
    }
    extents_remove(&file->homes, index, end - index);
}

void homes_cut(struct homes *homes, uint32_t id, uint32_t index)
{
    struct file *file = homes_file(homes, id);
    uint64_t bytes = (uint64_t)index * fs_cluster_bytes(&homes->geometry);

    if (index >= file->homes.keys)
        return;
    unassign(homes, file, index, EXTENTS_END);
    file->settled_bytes = min64(file->settled_bytes, bytes);
    file->forecast_bytes = min64(file->forecast_bytes, bytes);
    homes_touch(homes, id, TIME_NEVER);
}

uint32_t homes_admit(struct homes *homes, uint32_t id, uint32_t cluster, uint32_t count)
{
    struct file *file = homes_file(homes, id);
    struct extent run;

    if (!extents_at(&homes->bequests, cluster, cluster + count, &run))
        return run.count;
    if (!file->heir_of)
        file->heir_of = extent_tag(run.value);
    return file->heir_of == extent_tag(run.value) ? run.count : 0;
}

void homes_assign(struct homes *homes, uint32_t id, uint32_t index, uint32_t cluster,
                  uint32_t count)
{
    struct file *file = homes_file(homes, id);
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
    uint32_t settled = fs_clusters_for(&homes->geometry, file->settled_bytes);
    if (index + count >= settled)
        homes_cut(homes, id, max32(index, settled));
    unassign(homes, file, index, index + count);
    EXTENTS_EACH (claim, &homes->claims, cluster, cluster + count) {
        homes_cut(homes, extent_tag(claim.value), (uint32_t)claim.value);
        homes_put_behind(homes, extent_tag(claim.value));
    }
    if (index > file->homes.keys)
        return;
    extents_set(&file->homes, index, count, cluster);
    extents_set(&homes->claims, cluster, count, extent_tagged(id, index));
    show(homes, cluster, count, true);
    homes_show(homes, id);
}

void homes_trim(struct homes *homes, uint32_t id, uint64_t bytes)
{
    struct file *file = homes_file(homes, id);

    file->settled_bytes = min64(file->settled_bytes, bytes);
    file->forecast_bytes = 0;
    homes_cut(homes, id, fs_clusters_for(&homes->geometry, file->settled_bytes));
}

void homes_depart(struct homes *homes, uint32_t id)
{
    const struct file *file = homes_file(homes, id);
    uint64_t head;

    if (extents_get(&file->homes, 0, &head))
        extents_set(&homes->departed, (uint32_t)head, 1, file->settled_bytes);
    homes_cut(homes, id, 0);
}

void homes_remove(struct homes *homes, uint32_t id)
{
    struct file *file = homes_file(homes, id);

    homes_depart(homes, id);
    if (!file->is_removed)
        ARRAY_PUSH(&homes->removed, id);
    extents_clear(&file->homes);
    *file =
        (struct file){.is_dirty = file->is_dirty, .is_behind = file->is_behind, .is_removed = true};
}

void homes_release(struct homes *homes, const struct extents *inherited, struct extents *freed)
{
    EXTENTS_ALL (old, inherited)
        space_mark(homes->space, SPACE_SHOWN, old.start, old.count, false);
    if (inherited->count > 0)
        EXTENTS_ALL (claim, &homes->claims)
            show(homes, claim.start, claim.count, true);
    EXTENTS_ALL (old, &homes->released) {
        struct extent run;
        for (uint32_t at = old.start; at < extent_end(old); at += run.count) {
            if (extents_at(&homes->claims, at, extent_end(old), &run))
                continue;
            show(homes, at, run.count, false);
            extents_add(freed, at, run.count);
        }
    }
    extents_clear(&homes->bequests);
    extents_clear(&homes->released);
    extents_clear(&homes->departed);
    homes->put_off_sectors = 0;
    homes->is_put_off = false;
}
