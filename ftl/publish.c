/* Writes a drafted publish: its pages go into a checkpoint, some at a time, and then into place. */
#include <errno.h>

#include "ftl/engine.h"

void publication_clear(struct publication *publication)
{
    for (size_t phase = 0; phase < PHASE_COUNT; phase++) {
        extents_clear(&publication->pages[phase]);
        fat_edits_free(&publication->edits[phase]);
    }
    extents_clear(&publication->holds);
    ARRAY_FREE(&publication->unlistings);
    *publication = (struct publication){0};
}

static void render_links(const struct ftl *ftl, enum phase phase, uint32_t start, uint8_t *image)
{
    const struct view *view = &ftl->view;
    uint32_t fat_start = view->geometry.fat_start;
    uint32_t first = max32(start, fat_start);
    uint32_t end = min32(start + ftl->superblock.layout.page_sectors,
                         fat_start + fat_table_sectors(&view->geometry));

    if (first >= end)
        return;
    uint8_t *entries = image + sector_bytes(first - start);
    uint32_t cluster = (first - fat_start) * FAT_SECTOR_LINKS;
    if (!view->needs_blank)
        memset(entries, 0, sector_bytes(end - first));
    if (cluster == 0)
        fat_table_encode_head(entries);
    fat_table_encode(&view->links, cluster, (end - first) * FAT_SECTOR_LINKS, entries);
    if (phase == PHASE_LINKS)
        fat_table_encode(&ftl->publication.holds, cluster, (end - first) * FAT_SECTOR_LINKS,
                         entries);
}

static int render_boot(struct ftl *ftl, uint32_t start, uint8_t *image)
{
    const struct view *view = &ftl->view;
    struct fat_source card = pages_source(&ftl->pages);
    uint32_t sectors = FAT_BOOT_AREA * view->geometry.sector_scale;
    uint32_t first = max32(start, view->geometry.start);
    uint32_t end =
        min32(start + ftl->superblock.layout.page_sectors, view->geometry.start + sectors);
    uint8_t *area = memory_zeroed(sectors, SECTOR_BYTES);
    int error = ftl->recovery == FTL_RECOVERY_FORMATTED
                    ? 0
                    : fat_source_read(&card, area, view->geometry.start, sectors);

    fat_boot_encode(area, &view->geometry, view->has_label ? view->label : NULL,
                    ftl->publication.free_clusters);
    memcpy(image + sector_bytes(first - start), area + sector_bytes(first - view->geometry.start),
           sector_bytes(end - first));
    free(area);
    return error;
}

static int render(struct ftl *ftl, enum phase phase, uint32_t start, uint8_t *image)
{
    const struct publication *publication = &ftl->publication;
    const struct fat_edits *edits = &publication->edits[phase];
    uint32_t end = start + ftl->superblock.layout.page_sectors;

    if (phase == PHASE_BOOT)
        return render_boot(ftl, start, image);
    if (phase == PHASE_UNLIST)
        ARRAY_EACH (offset, &publication->unlistings)
            if (*offset >= sector_offset(start) && *offset < sector_offset(end))
                image[*offset - sector_offset(start)] = FAT_DELETED;
    render_links(ftl, phase, start, image);
    fat_edits_apply(edits, image, start, end - start);
    return 0;
}

/* A page of the directories' pool that has never been written starts out as zeros. */
static int intend(struct ftl *ftl, enum phase phase, uint32_t page, uint8_t *old, uint8_t *image)
{
    uint32_t size = ftl->superblock.layout.page_sectors;
    struct fat_source card = pages_source(&ftl->pages);
    bool is_fresh = extents_overlap(&ftl->view.pool, page * size, 1) &&
                    !extents_overlap(&ftl->pages.hashes, page, 1);
    int error = fat_source_read(&card, old, page * size, size);

    if (is_fresh)
        memset(image, 0, sector_bytes(size));
    else
        memcpy(image, old, sector_bytes(size));
    if (!error)
        error = render(ftl, phase, page * size, image);
    if (!error)
        pages_intend(&ftl->pages, page, phase, old, image);
    return error;
}

/* Makes intents of the next pages, as many as one checkpoint should carry. */
static int intend_some(struct ftl *ftl, bool *is_complete)
{
    const struct layout *layout = &ftl->superblock.layout;
    uint32_t most = max32(32, min32(layout->segment_sectors / layout->page_sectors / 2, 256));
    uint8_t *images = memory_resize(NULL, 2, sector_bytes(layout->page_sectors));
    int error = 0;

    *is_complete = true;
    for (enum phase phase = 0; phase < PHASE_COUNT && *is_complete; phase++) {
        struct extents *pages = &ftl->publication.pages[phase];
        struct extent next;
        while (!error && (ftl->pages.intents.count < most || phase == PHASE_BOOT) &&
               extents_next(pages, 0, EXTENTS_END, &next)) {
            error =
                intend(ftl, phase, next.start, images, images + sector_bytes(layout->page_sectors));
            extents_remove(pages, next.start, !error);
        }
        *is_complete = pages->count == 0;
    }
    free(images);
    return error;
}

/* With the switch to a new tree, the old one's directory pages stop being watched. */
static void forget_old_pages(struct ftl *ftl)
{
    const struct layout *layout = &ftl->superblock.layout;

    EXTENTS_EACH (pages, &ftl->pages.hashes,
                  (uint32_t)divide_up(layout->data_start, layout->page_sectors), EXTENTS_END)
        if (!extents_overlap(&ftl->view.pool, pages.start * layout->page_sectors, 1))
            pages_forget(&ftl->pages, pages.start, pages.count);
}

static void finish(struct ftl *ftl)
{
    struct view *view = &ftl->view;

    view_release(view);
    view->due_ms = VIEW_NEVER;
    view->links_unsure = view->needs_blank;
    if (view->needs_blank)
        view_touch(view, FAT_ROOT_ID, 0);
    view->is_new = view->needs_blank = false;
    /* Every directory is tried again: which ones were left out is not known any more. */
    for (uint32_t id = FAT_ROOT_ID;
         ftl->publication.lacks_room && ftl->tree && id < ftl->tree->nodes.count; id++)
        if (fat_tree_node(ftl->tree, id) && fat_tree_node(ftl->tree, id)->directory)
            view_touch(view, id, store_now(&ftl->store) + DUE_MS);
    view->lacks_room = ftl->publication.lacks_room;
    publication_clear(&ftl->publication);
    store_lock(&ftl->store);
    ftl->store.counters.publishes++;
    store_unlock(&ftl->store);
}

int publish_resume(struct ftl *ftl)
{
    bool is_complete = !ftl->publication.is_active;
    int error = 0;

    while (!is_complete && !error) {
        error = intend_some(ftl, &is_complete);
        if (!error && is_complete && ftl->view.is_new)
            forget_old_pages(ftl);
        if (!error && (ftl->pages.intents.count > 0 || ftl->pages.unsaved.count > 0))
            error = checkpoint_commit(ftl);
        if (!error)
            error = pages_write(&ftl->pages);
    }
    if (!error && ftl->publication.is_active)
        finish(ftl);
    return error;
}

static int publish_once(struct ftl *ftl, bool is_last)
{
    draft_publication(ftl, is_last);
    if (!ftl->view.geometry.root_cluster)
        return report_error(&ftl->options.report, -ENOSPC, "%s: no room for the root directory",
                            ftl->card->name);
    ftl->publication.is_active = true;
    return publish_resume(ftl);
}

int publish(struct ftl *ftl, bool is_last)
{
    int error = ftl->view.needs_blank ? publish_once(ftl, is_last) : 0;

    return error ? error : publish_once(ftl, is_last);
}
