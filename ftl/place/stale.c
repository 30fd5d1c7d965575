#include "ftl/place/stale.h"

#include "ftl/place/rules.h"

/* Cuts a run of the volume to sectors of one kind, and says whether they hold anything of value. */
static bool cut_to_content(const struct placer *placer, struct extent *run)
{
    if (extents_at(&placer->watch->tree->history.relisted, run->start, extent_end(*run), run))
        return false;
    struct stretch stretch = store_locate(placer->store, run->start, extent_end(*run));
    run->count = stretch.count;
    return stretch.is_staged || stretch.is_mapped;
}

void stale_find(struct placer *placer, const struct fs_node *node)
{
    const struct fs_tree *tree = placer->watch->tree;
    struct file *file = homes_file(&placer->homes, node->id);
    uint32_t size = (uint32_t)divide_up(fs_file_bytes(tree, node), SECTOR_BYTES);
    uint32_t at = (uint32_t)divide_up(file->settled_bytes, SECTOR_BYTES);
    struct extent run;

    if (file->stale_start < file->stale_end && !(node->changes & FS_CHANGED_CHAIN))
        return;
    file->stale_start = file->stale_end = at;
    if (tree->history.relisted.count == 0 || placer->homes.is_new)
        return;
    for (; at < size && fs_tree_locate(tree, node, at, &run); at += run.count) {
        run.count = min32(run.count, size - at);
        if (cut_to_content(placer, &run))
            file->stale_start = at + run.count;
    }
    file->stale_end = at;
}

void stale_note_placed(struct file *file, uint32_t end)
{
    file->stale_start = max32(file->stale_start, end);
}

struct stretch stale_locate(struct placer *placer, const struct file *file, uint32_t at,
                            struct extent run)
{
    struct stretch stretch = store_locate(placer->store, run.start, extent_end(run));

    if (!stretch.is_mapped || file->stale_start >= file->stale_end || at >= file->stale_end ||
        !rule_is_being_written(file, store_now(placer->store)))
        return stretch;
    if (at >= file->stale_start)
        return (struct stretch){.count = min32(stretch.count, file->stale_end - at)};
    stretch.count = min32(stretch.count, file->stale_start - at);
    return stretch;
}
