#include "ftl/view/publication.h"

#include "ftl/place/forecast.h"
#include "ftl/store/move.h"
#include "ftl/view/directories.h"
#include "ftl/view/hiding.h"
#include "ftl/view/receipting.h"

static void note_removals(struct view *view)
{
    ARRAY_EACH (id, &view->homes->removed) {
        struct shown *shown = view_node(view, *id);
        shown->listing.id = 0;
        if (shown->listing.head)
            ARRAY_PUSH(&view->departed, shown->listing);
        receipts_withdraw(&view->receipts, *id);
        free(shown->sector_hashes);
        *shown = (struct shown){0};
        homes_file(view->homes, *id)->is_removed = false;
    }
    view->homes->removed.count = 0;
}

/* Marks the directories that list what has changed. Returns how many dirty nodes to draft. */
static size_t gather(struct view *view)
{
    const struct fs_tree *tree = view_tree(view);
    struct homes *homes = view->homes;

    /* The root was marked first, and for an empty tree it is all that there is. */
    if (!tree)
        return min32((uint32_t)homes->dirty.count, 1);
    for (size_t i = 0, count = homes->dirty.count; i < count; i++) {
        const struct fs_node *node = fs_tree_node(tree, homes->dirty.items[i]);
        if (node && node->parent)
            homes_touch(homes, node->parent, 0);
    }
    if (view->shows_unlisted || tree->unlisted.count > 0)
        homes_touch(homes, FS_ROOT_ID, 0);
    /* Their names follow the root's last, so they move when it grows. */
    ARRAY_EACH (id, &tree->unlisted)
        homes_touch(homes, *id, 0);
    view->shows_unlisted = tree->unlisted.count > 0;
    return homes->dirty.count;
}

/* Gives each node all the homes that it is to be shown with. Returns as gather does. */
static size_t find_homes(struct view *view)
{
    size_t count = gather(view);

    for (size_t i = 0; i < count; i++)
        if (directories_include(view, view->homes->dirty.items[i]))
            directories_house(view, view->homes->dirty.items[i]);
    if (!view_tree(view))
        return count;
    forecast_renew(view->placer);
    return gather(view);
}

static uint32_t head_of(struct homes *homes, uint32_t id)
{
    uint64_t head = 0;

    extents_get(&homes_file(homes, id)->homes, 0, &head);
    return (uint32_t)head;
}

static void list_anew(struct view *view, const uint32_t *ids, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        struct listing *listing = &view_node(view, ids[i])->listing;
        if (listing->head)
            ARRAY_PUSH(&view->departed, *listing);
        listing->id = ids[i];
        listing->head = head_of(view->homes, ids[i]);
        listing->is_directory = directories_include(view, ids[i]);
    }
    for (size_t i = 0; i < count; i++)
        if (directories_include(view, ids[i]))
            directories_draft(view, ids[i]);
}

static bool is_listed_beside(struct view *view, uint32_t id, const struct listing *old)
{
    return view_node(view, id)->listing.offset / SECTOR_BYTES == old->offset / SECTOR_BYTES;
}

/*
 * A name that moves within a sector moves at once; otherwise the old one must go first. That holds
 * for a node with a new head too, since the rest of its chain may be the same.
 */
static bool must_go_first(struct view *view, const struct listing *old)
{
    uint64_t claim;
    bool may_stay = extents_get(&view->homes->claims, old->head, &claim)
                        ? (uint32_t)claim == 0 && is_listed_beside(view, extent_tag(claim), old)
                        : !old->is_directory;

    return !may_stay || (old->id && !is_listed_beside(view, old->id, old));
}

static void yield_old_listings(struct view *view)
{
    ARRAY_EACH (old, &view->departed) {
        if (old->offset && must_go_first(view, old)) {
            ARRAY_PUSH(&view->publication.unlistings, old->offset);
            view_add_pages(view, PHASE_UNLIST, (uint32_t)(old->offset / SECTOR_BYTES), 1);
        }
        fs_allocation_yield(&view->allocation, &view->publication.relinking, &view->homes->geometry,
                            old->id, old->head, &view->homes->claims);
    }
    view->departed.count = 0;
}

static void add_all_pages(struct view *view, enum phase phase, const struct extents *sectors)
{
    EXTENTS_ALL (run, sectors)
        view_add_pages(view, phase, run.start, run.count);
}

/* A cut leaves a sector old or new. */
static bool is_within_a_sector(const struct fs_relinking *change)
{
    struct extent sector;

    return change->first_sectors.keys == 1 && change->second_sectors.keys == 1 &&
           extents_next(&change->first_sectors, 0, EXTENTS_END, &sector) &&
           extents_overlap(&change->second_sectors, sector.start, 1);
}

/* One page of links takes one write, unless tearing it could leave a cluster in two chains. */
static void join_link_phases(struct publication *publication)
{
    struct extents *links = &publication->pages[PHASE_LINKS];
    struct extent page;

    if ((!publication->relinking.cuts_a_chain || is_within_a_sector(&publication->relinking)) &&
        links->keys == 1 && publication->pages[PHASE_REDIRECTS].keys == 1 &&
        extents_next(links, 0, EXTENTS_END, &page) &&
        extents_overlap(&publication->pages[PHASE_REDIRECTS], page.start, 1))
        extents_clear(links);
}

static void chain_anew(struct view *view, const uint32_t *ids, size_t count)
{
    struct fs_relinking *change = &view->publication.relinking;

    for (size_t i = 0; i < count; i++)
        fs_allocation_give(&view->allocation, change, &view->homes->geometry,
                           &homes_file(view->homes, ids[i])->homes, view->homes->is_new);
    extents_clear(&change->reachable);
    if (change->cuts_first)
        EXTENTS_ALL (cut, &change->cuts)
            view_add_link_pages(view, PHASE_UNLIST, cut);
    add_all_pages(view, PHASE_LINKS, &change->first_sectors);
    add_all_pages(view, PHASE_REDIRECTS, &change->second_sectors);
    join_link_phases(&view->publication);
}

/* Whether the card's root leads to a node. It does, unless a directory had no room. */
static bool is_reachable(struct view *view, uint32_t id)
{
    uint64_t cluster_bytes = fs_cluster_bytes(&view->homes->geometry);

    for (const struct fs_node *node = fs_tree_node(view_tree(view), id); node && node->parent;
         node = fs_tree_node(view_tree(view), node->parent))
        if (fs_listing_offset(node) >=
            homes_file(view->homes, node->parent)->homes.keys * cluster_bytes)
            return false;
    return true;
}

/* The clusters that hold anything that a PC cannot see. */
static void find_hidden(struct view *view)
{
    const struct fs_geometry *geometry = &view->homes->geometry;
    struct extents sectors = {0};
    struct extents *hidden = &view->publication.hidden;
    uint32_t first;
    uint32_t end;

    store_add_used(view->placer->store, &sectors);
    health_add_twins(&view->placer->store->health, &sectors);
    space_add_retired(view->homes->space, &sectors);
    view->journal.add_hidden(view->journal.context, &sectors);
    EXTENTS_ALL (run, &sectors)
        if (fs_clusters_touched(geometry, run.start, extent_end(run), &first, &end))
            extents_add(hidden, first, end - first);
    EXTENTS_ALL (claim, &view->homes->claims)
        if (!view->publication.lacks_room || !view_tree(view) ||
            is_reachable(view, extent_tag(claim.value)))
            extents_remove(hidden, claim.start, claim.count);
        else
            extents_add(hidden, claim.start, claim.count);
    extents_clear(&sectors);
}

/* No lost chain, a true free count, and a PC kept off all that it cannot see. */
static void draft_clean_stop(struct view *view)
{
    const struct fs_geometry *geometry = &view->homes->geometry;

    fs_allocation_hide(&view->allocation, &view->publication.hidden);
    view->links_unsure = true;
    view->publication.free_clusters = fs_allocation_count_free(&view->allocation, geometry);
    view_add_boot_pages(view);
}

/* For an empty tree, only the root's link may change while the old boot sector stands. */
static void add_unsure_links(struct view *view)
{
    const struct fs_geometry *geometry = &view->homes->geometry;
    struct extents sectors = {0};

    view_format(view)->add_link_sectors(geometry, 0, view->needs_blank ? 1 : geometry->cluster_end,
                                        &sectors);
    add_all_pages(view, PHASE_LINKS, &sectors);
    extents_clear(&sectors);
}

/* A page that could not be written may yet take it. */
static void add_stuck_pages(struct view *view)
{
    const struct layout *layout = view->pages.layout;
    struct extents stuck = {0};

    faults_add(view->pages.faults, FAULT_STUCK, layout->fat_start,
               layout->data_start - layout->fat_start, &stuck);
    if (!view->needs_blank)
        add_all_pages(view, PHASE_REDIRECTS, &stuck);
    extents_clear(&stuck);
    if (faults_overlap(view->pages.faults, FAULT_STUCK, 0, layout->superblocks[0]))
        view_add_boot_pages(view);
}

void publication_draft(struct view *view, bool is_last)
{
    struct homes *homes = view->homes;

    view->publication.free_clusters = FS_FREE_UNKNOWN;
    note_removals(view);
    /* The root may list the hidden clusters. */
    if (is_last)
        homes_touch(homes, FS_ROOT_ID, 0);
    size_t count = find_homes(view);
    if (is_last)
        find_hidden(view);
    list_anew(view, homes->dirty.items, count);
    receipting_draft(view, homes->dirty.items, count);
    yield_old_listings(view);
    chain_anew(view, homes->dirty.items, count);
    homes->geometry.root_cluster = head_of(homes, FS_ROOT_ID);
    if (is_last)
        draft_clean_stop(view);
    else
        hiding_draft(view, homes->dirty.items, count);
    homes_clean(homes, count);
    if (view->links_unsure)
        add_unsure_links(view);
    add_stuck_pages(view);
}
