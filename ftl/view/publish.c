#include "ftl/view/publish.h"

#include <errno.h>

#include "ftl/place/rules.h"
#include "ftl/view/directories.h"
#include "ftl/view/hiding.h"
#include "ftl/view/publication.h"

static int render_boot(struct view *view, uint32_t start, uint8_t *image)
{
    const struct fs_geometry *geometry = &view->homes->geometry;
    struct sector_source card = pages_source(&view->pages);
    uint32_t sectors = view_format(view)->boot_sectors * geometry->sector_scale;
    uint32_t first = max32(start, geometry->start);
    uint32_t end = min32(start + view->pages.layout->page_sectors, geometry->start + sectors);
    uint8_t *area = memory_zeroed(sectors, SECTOR_BYTES);
    int error = view->is_formatted ? 0 : source_read(&card, area, geometry->start, sectors);

    view_format(view)->encode_boot(area, geometry, &view->label, view->publication.free_clusters);
    memcpy(image + sector_bytes(first - start), area + sector_bytes(first - geometry->start),
           sector_bytes(end - first));
    free(area);
    return error;
}

static void render_yielding(struct view *view, uint32_t start, uint32_t end, uint8_t *image)
{
    ARRAY_EACH (offset, &view->publication.unlistings)
        if (*offset >= sector_offset(start) && *offset < sector_offset(end))
            view_format(view)->unlist(image +
                                          sector_bytes((uint32_t)(*offset / SECTOR_BYTES) - start),
                                      (uint32_t)(*offset % SECTOR_BYTES));
    fs_allocation_encode_cuts(&view->publication.relinking, &view->homes->geometry, start,
                              end - start, image);
}

static int render(struct view *view, enum phase phase, uint32_t start, uint8_t *image)
{
    const struct publication *publication = &view->publication;
    const struct edits *edits = &publication->edits[phase];
    uint32_t end = start + view->pages.layout->page_sectors;

    if (phase == PHASE_BOOT)
        return render_boot(view, start, image);
    if (phase == PHASE_UNLIST)
        render_yielding(view, start, end, image);
    else
        fs_allocation_encode(&view->allocation,
                             phase == PHASE_LINKS ? &publication->relinking : NULL,
                             &view->homes->geometry, !view->needs_blank, start, end - start, image);
    edits_apply(edits, image, start, end - start);
    return 0;
}

/* A page of the directories' pool that has never been written starts out as zeros. */
static int intend(struct view *view, enum phase phase, uint32_t page, uint8_t *old, uint8_t *image)
{
    uint32_t size = view->pages.layout->page_sectors;
    struct sector_source card = pages_source(&view->pages);
    bool is_fresh = extents_overlap(&view->pool.sectors, page * size, 1) &&
                    !extents_overlap(&view->pages.hashes, page, 1);
    int error = source_read(&card, old, page * size, size);
    bool is_wrong = !error && extents_overlap(&view->pool.sectors, page * size, 1) &&
                    !pages_is_sound(&view->pages, page, old);

    if (is_wrong)
        error = card_confirm(view->pages.faults->card);
    if (is_wrong && !error) {
        faults_note(view->pages.faults, FAULT_FAILED, page * size, size);
        view->has_bad_directory = true;
    }
    if (is_fresh)
        memset(image, 0, sector_bytes(size));
    else
        memcpy(image, old, sector_bytes(size));
    if (!error)
        error = render(view, phase, page * size, image);
    if (!error)
        pages_intend(&view->pages, page, phase, old, image);
    return error;
}

/* Makes intents of the next pages, as many as one checkpoint should carry. */
static int intend_some(struct view *view, bool *is_complete)
{
    const struct layout *layout = view->pages.layout;
    uint32_t most = max32(32, min32(layout->segment_sectors / layout->page_sectors / 2, 256));
    uint8_t *images = memory_resize(NULL, 2, sector_bytes(layout->page_sectors));
    int error = 0;

    *is_complete = true;
    for (enum phase phase = 0; phase < PHASE_COUNT && *is_complete; phase++) {
        struct extents *pages = &view->publication.pages[phase];
        struct extent next;
        while (!error && (view->pages.intents.count < most || phase == PHASE_BOOT) &&
               extents_next(pages, 0, EXTENTS_END, &next)) {
            error = intend(view, phase, next.start, images,
                           images + sector_bytes(layout->page_sectors));
            extents_remove(pages, next.start, !error);
        }
        *is_complete = pages->count == 0;
    }
    free(images);
    return error;
}

/* With the switch to a new tree, the old one's directory pages stop being watched. */
static void forget_old_pages(struct view *view)
{
    const struct layout *layout = view->pages.layout;

    EXTENTS_EACH (pages, &view->pages.hashes,
                  (uint32_t)divide_up(layout->data_start, layout->page_sectors), EXTENTS_END)
        if (!extents_overlap(&view->pool.sectors, pages.start * layout->page_sectors, 1))
            pages_forget(&view->pages, pages.start, pages.count);
}

static void release(struct view *view)
{
    struct extents freed = {0};

    homes_release(view->homes, &view->inherited, &freed);
    extents_clear(&view->inherited);
    EXTENTS_ALL (run, &freed) {
        fs_allocation_release(&view->allocation, run.start, run.count);
        pool_give_back(&view->pool, run.start, run.count);
    }
    extents_clear(&freed);
}

/* Which ones were left out is not known any more. */
static void retry_directories(struct view *view)
{
    const struct fs_tree *tree = view_tree(view);

    for (uint32_t id = FS_ROOT_ID; tree && id < tree->nodes.count; id++)
        if (fs_is_directory(fs_tree_node(tree, id)))
            homes_touch(view->homes, id, store_now(view->placer->store) + DUE_MS);
}

/* A directory can move away from a stuck page, and the page then matters no more. */
static void judge_stuck_directories(struct view *view)
{
    const struct layout *layout = view->pages.layout;
    uint32_t start = round_up32(layout->data_start, layout->page_sectors);
    struct extents stuck = {0};

    faults_add(view->pages.faults, FAULT_STUCK, start, layout->end - start, &stuck);
    EXTENTS_ALL (run, &stuck) {
        if (extents_overlap(&view->pool.sectors, run.start, run.count))
            view->has_bad_directory = true;
        else
            faults_forget(view->pages.faults, FAULT_STUCK, run.start, run.count);
    }
    extents_clear(&stuck);
}

static void finish(struct view *view)
{
    struct homes *homes = view->homes;
    struct store *store = view->placer->store;

    release(view);
    judge_stuck_directories(view);
    receipts_confirm(&view->receipts);
    homes->due_ms = TIME_NEVER;
    view->links_unsure = view->needs_blank;
    if (view->needs_blank)
        homes_touch(homes, FS_ROOT_ID, 0);
    homes->is_new = homes->is_frozen = view->needs_blank = false;
    view->lacks_room = view->publication.lacks_room;
    if (view->lacks_room)
        retry_directories(view);
    view_clear_publication(view);
    store_count(store, &store->counters.publishes, 1);
}

static int write_publication(struct view *view)
{
    bool is_complete = !view->homes->is_frozen;
    int error = 0;

    while (!is_complete && !error) {
        error = intend_some(view, &is_complete);
        if (!error && is_complete && view->homes->is_new)
            forget_old_pages(view);
        if (!error && (view->pages.intents.count > 0 || view->pages.unsaved.count > 0))
            error = view->journal.commit(view->journal.context);
        if (!error)
            error = pages_write(&view->pages);
    }
    if (!error && view->homes->is_frozen)
        finish(view);
    return error;
}

/* The next checkpoint shows that a page that has failed is bad, and not the whole card. */
int publish_resume(struct view *view)
{
    int error = write_publication(view);

    for (unsigned tries = 1; faults_call_for_retry(view->pages.faults, error, tries); tries++)
        error = write_publication(view);
    return error;
}

static int publish_once(struct view *view, bool is_last)
{
    view->pool.is_replacing = view->homes->is_new;

    bool has_tables = directories_house_tables(view);
    if (has_tables)
        publication_draft(view, is_last);
    if (!has_tables || !view->homes->geometry.root_cluster)
        return report_error(&view->placer->store->report, -ENOSPC,
                            "%s: no room for the root directory", view->pages.card->name);
    view->homes->is_frozen = true;
    return publish_resume(view);
}

/* The old kind's first links may give way to the superblocks, so they stop being watched first. */
static int change_kind(struct view *view)
{
    struct layout layout = layout_as(view->pages.layout, view->homes->geometry.kind);

    pages_forget(&view->pages, 0, layout.fat_start / layout.page_sectors);
    int error = view->journal.commit(view->journal.context);
    return error ? error : view->journal.change_layout(view->journal.context, &layout);
}

int publish(struct view *view, bool is_last)
{
    int error = view->homes->geometry.kind != view->pages.layout->kind ? change_kind(view) : 0;

    if (!error && view->needs_blank)
        error = publish_once(view, is_last);
    return error ? error : publish_once(view, is_last);
}

bool publish_is_due(const struct view *view, uint64_t now_ms)
{
    const struct homes *homes = view->homes;

    return homes->due_ms <= now_ms || hiding_is_due(view, now_ms) ||
           (placer_is_short_of_space(view->placer) &&
            homes->released.keys * homes->geometry.cluster_sectors >=
                homes->space->segment_sectors);
}
