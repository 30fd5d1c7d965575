#include "ftl/view/view.h"

void view_init(struct view *view, struct placer *placer, struct view_journal journal)
{
    *view = (struct view){
        .placer = placer,
        .homes = &placer->homes,
        .journal = journal,
        .pages = {.card = &placer->store->card,
                  .faults = &placer->store->health.faults,
                  .layout = placer->layout},
        .pool = {.allocator = &placer->allocator, .geometry = &placer->homes.geometry},
        .links_unsure = true};
}

void view_clear_publication(struct view *view)
{
    struct publication *publication = &view->publication;

    for (size_t phase = 0; phase < PHASE_COUNT; phase++) {
        extents_clear(&publication->pages[phase]);
        edits_free(&publication->edits[phase]);
    }
    fs_relinking_free(&publication->relinking);
    ARRAY_FREE(&publication->relisted);
    ARRAY_FREE(&publication->unlistings);
    extents_clear(&publication->hidden);
    *publication = (struct publication){0};
}

static void forget_nodes(struct view *view)
{
    ARRAY_EACH (shown, &view->nodes)
        free(shown->sector_hashes);
    ARRAY_FREE(&view->nodes);
    ARRAY_FREE(&view->departed);
    receipts_forget_nodes(&view->receipts);
    fs_allocation_free(&view->allocation);
    extents_clear(&view->hiding.marked);
    extents_clear(&view->hiding.published);
    pool_free(&view->pool);
}

void view_free(struct view *view)
{
    view_clear_publication(view);
    forget_nodes(view);
    extents_clear(&view->inherited);
    pages_free(&view->pages);
    receipts_free(&view->receipts);
}

static void inherit_sectors(struct view *view, uint32_t sector, uint32_t count)
{
    extents_add(&view->inherited, sector, count);
    space_mark(view->homes->space, SPACE_SHOWN, sector, count, true);
}

void view_inherit(struct view *view, const struct fs_tree *card_tree)
{
    const struct fs_geometry *geometry = &view->homes->geometry;
    uint32_t size = view->pages.layout->page_sectors;

    receipts_inherit(&view->receipts, card_tree);
    if (card_tree)
        fs_allocation_inherit(&view->allocation, card_tree);
    EXTENTS_ALL (owned, &view->homes->bequests)
        inherit_sectors(view, fs_cluster_sector(geometry, owned.start),
                        owned.count * geometry->cluster_sectors);
    /* The pages that the hashes describe must hold nothing else until the hashes are forgotten. */
    EXTENTS_ALL (pages, &view->pages.hashes)
        inherit_sectors(view, pages.start * size, pages.count * size);
}

void view_reset(struct view *view, struct fs_geometry geometry)
{
    EXTENTS_ALL (run, &view->pool.sectors) {
        inherit_sectors(view, run.start, run.count);
        space_mark(view->homes->space, SPACE_USED, run.start, run.count, false);
    }
    geometry.tables_cluster = 0;
    homes_reset(view->homes, &geometry, &view->inherited);
    forget_nodes(view);
    view->needs_blank = view->links_unsure = true;
    view->has_bad_directory = false;
}

bool view_has_files(const struct view *view)
{
    return view->homes->files.count > FS_ROOT_ID + 1 || view->label.length_bytes > 0;
}

bool view_is_stale(const struct view *view)
{
    return view->has_bad_directory ||
           faults_overlap(view->pages.faults, FAULT_STUCK, 0, EXTENTS_END);
}

bool view_is_complete(const struct view *view)
{
    return view_tree(view) && !view->lacks_room && !view_is_stale(view);
}

void view_add_unmovable(const struct view *view, struct extents *sectors)
{
    extents_merge(sectors, &view->pool.sectors);
    extents_merge(sectors, &view->inherited);
}

struct shown *view_node(struct view *view, uint32_t id)
{
    while (view->nodes.count <= id)
        ARRAY_PUSH(&view->nodes, (struct shown){0});
    return &view->nodes.items[id];
}

void view_add_pages(struct view *view, enum phase phase, uint32_t sector, uint32_t count)
{
    uint32_t size = view->pages.layout->page_sectors;

    extents_add(&view->publication.pages[phase], sector / size,
                (sector + count - 1) / size - sector / size + 1);
}

void view_add_link_pages(struct view *view, enum phase phase, struct extent clusters)
{
    struct extents sectors = {0};

    view_format(view)->add_link_sectors(&view->homes->geometry, clusters.start, clusters.count,
                                        &sectors);
    EXTENTS_ALL (run, &sectors)
        view_add_pages(view, phase, run.start, run.count);
    extents_clear(&sectors);
}

void view_add_boot_pages(struct view *view)
{
    const struct fs_geometry *geometry = &view->homes->geometry;

    view_add_pages(view, PHASE_BOOT, geometry->start,
                   view_format(view)->boot_sectors * geometry->sector_scale);
}
