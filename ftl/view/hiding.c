#include "ftl/view/hiding.h"

#include "ftl/store/move.h"

/* A client that does nothing but flush moves the journal all the time. */
#define HIDE_EVERY_MS 10000U

/* Free space is marked ahead of a lane in steps of this many segments, or this share of a card. */
#define AHEAD_SEGMENTS 8U
#define AHEAD_SHARE 64U

static void add_reserved(const struct lane *lane, struct extents *sectors)
{
    if (lane->runs[0].count > 0)
        extents_add(sectors, lane->origin, extent_end(lane->runs[0]) - lane->origin);
    extents_add(sectors, lane->runs[1].start, lane->runs[1].count);
}

/* Clears `sectors`. */
static void add_clusters(const struct view *view, struct extents *sectors, struct extents *clusters)
{
    uint32_t first;
    uint32_t end;

    EXTENTS_ALL (run, sectors)
        if (fs_clusters_touched(&view->homes->geometry, run.start, extent_end(run), &first, &end))
            extents_add(clusters, first, end - first);
    extents_clear(sectors);
}

static void add_mapped(const struct view *view, uint32_t sector, uint32_t count,
                       struct extents *sectors)
{
    struct stretch stretch;

    for (uint32_t end = sector + count; sector < end; sector += stretch.count) {
        stretch = store_locate_mapped(view->placer->store, sector, end);
        if (stretch.is_mapped)
            extents_add(sectors, stretch.card_sector, stretch.count);
    }
}

/* What was placed before it was known to be metadata lies in a lane for data. */
static void add_metadata(const struct view *view, const uint32_t *ids, size_t count,
                         struct extents *sectors)
{
    const struct fs_tree *tree = view_tree(view);
    uint32_t size = tree->geometry.cluster_sectors;

    add_mapped(view, 0, tree->geometry.data_start, sectors);
    EXTENTS_ALL (run, &tree->reserved)
        add_mapped(view, fs_cluster_sector(&tree->geometry, run.start), run.count * size, sectors);
    for (size_t i = 0; i < count; i++)
        if (fs_is_directory(fs_tree_node(tree, ids[i])))
            EXTENTS_ALL (run, &fs_tree_node(tree, ids[i])->chain)
                add_mapped(view, fs_cluster_sector(&tree->geometry, (uint32_t)run.value),
                           run.count * size, sectors);
}

/* The clusters that must be hidden, and that no publish has dealt with. */
static void find_exposed(const struct view *view, const uint32_t *ids, size_t count,
                         struct extents *clusters)
{
    const struct lane *lanes = view->placer->lanes.items;
    struct extents sectors = {0};

    view->journal.add_hidden(view->journal.context, &sectors);
    add_metadata(view, ids, count, &sectors);
    extents_merge(&sectors, &view->placer->strays);
    add_reserved(&lanes[LANE_METADATA], &sectors);
    add_reserved(&lanes[LANE_COLD], &sectors);
    add_clusters(view, &sectors, clusters);
    EXTENTS_ALL (run, clusters)
        EXTENTS_EACH (done, &view->hiding.published, run.start, extent_end(run))
            EXTENTS_EACH (links, &view->allocation.links, done.start, extent_end(done))
                extents_remove(clusters, links.start, links.count);
}

bool hiding_is_due(const struct view *view, uint64_t now_ms)
{
    struct extents exposed = {0};

    if (!view_tree(view) || now_ms < view->hiding.next_ms)
        return false;
    find_exposed(view, NULL, 0, &exposed);
    bool is_due = exposed.count > 0;
    extents_clear(&exposed);
    return is_due;
}

static bool hides_all(const struct view *view)
{
    return view->placer->store->card_flush.is_on && view_tree(view);
}

/* In that mode every mark is written when it is made, so the links say what a PC sees. */
bool hiding_is_urgent(const struct view *view)
{
    struct extents sectors = {0};
    struct extents clusters = {0};

    if (!hides_all(view) || view->homes->is_new)
        return false;
    view->journal.add_hidden(view->journal.context, &sectors);
    store_add_unsaved(view->placer->store, &sectors);
    add_clusters(view, &sectors, &clusters);
    EXTENTS_ALL (run, &clusters)
        EXTENTS_EACH (links, &view->allocation.links, run.start, extent_end(run))
            extents_remove(&clusters, links.start, links.count);
    bool is_urgent = clusters.count > 0;
    extents_clear(&clusters);
    return is_urgent;
}

/* A lane most often goes on where it is. The end moves in steps, so few publishes change it. */
static void add_ahead(const struct view *view, const struct lane *lane, struct extents *sectors)
{
    const struct space *space = view->homes->space;
    uint32_t step = min32(AHEAD_SEGMENTS, space->segments / AHEAD_SHARE) * space->segment_sectors;
    struct extent hole = {.start = extent_end(lane->runs[lane->runs[1].count > 0])};

    if (step == 0 || hole.start == 0)
        return;
    uint64_t end = round_up((uint64_t)hole.start + step, step);
    while (space_next_free(space, extent_end(hole), (uint32_t)min64(end, view->pages.layout->end),
                           &hole))
        extents_add(sectors, hole.start, hole.count);
}

static void unmark(struct view *view, uint32_t cluster, uint32_t count)
{
    extents_remove(&view->hiding.marked, cluster, count);
    extents_remove(&view->hiding.published, cluster, count);
    EXTENTS_EACH (links, &view->allocation.links, cluster, cluster + count)
        if (fs_link_of(links) == FS_LINK_BAD)
            fs_allocation_release(&view->allocation, links.start, links.count);
}

/* As with a freed chain, the card keeps the marks until their page is next written. */
static void unmark_free_space(struct view *view)
{
    const struct fs_geometry *geometry = &view->homes->geometry;
    struct extents *marked = &view->hiding.marked;
    struct extent run = {0};

    while (extents_next(marked, extent_end(run), EXTENTS_END, &run)) {
        uint32_t end = fs_cluster_sector(geometry, extent_end(run));
        struct extent hole = {.start = fs_cluster_sector(geometry, run.start)};
        while (space_next_free(view->homes->space, extent_end(hole), end, &hole)) {
            uint32_t first =
                fs_sector_cluster(geometry, hole.start + geometry->cluster_sectors - 1);
            uint32_t last = fs_sector_cluster(geometry, extent_end(hole));
            if (first < last)
                unmark(view, first, last - first);
        }
    }
}

/* Those that are in a chain stay there. */
static void mark(struct view *view, const struct extents *clusters)
{
    struct extent gap;

    EXTENTS_ALL (run, clusters)
        for (uint32_t at = run.start; at < extent_end(run); at += gap.count)
            if (!extents_at(&view->allocation.links, at, extent_end(run), &gap))
                fs_links_set(&view->allocation.links, at, gap.count, FS_LINK_BAD);
    extents_merge(&view->hiding.marked, clusters);
}

/* The later phase of links has them as they end up, so no page is written twice for this. */
static void add_link_pages(struct view *view, struct extent clusters)
{
    view_add_link_pages(view, PHASE_REDIRECTS, clusters);
}

static void add_pages_of_unmarked(struct view *view, const struct extents *clusters)
{
    struct extent gap;

    EXTENTS_ALL (run, clusters)
        for (uint32_t at = run.start; at < extent_end(run); at += gap.count)
            if (!extents_at(&view->allocation.links, at, extent_end(run), &gap))
                add_link_pages(view, gap);
}

static void publish_marks(struct view *view, const struct extents *clusters)
{
    EXTENTS_ALL (run, clusters)
        add_link_pages(view, run);
    extents_merge(&view->hiding.published, clusters);
    view->hiding.next_ms = store_now(view->placer->store) + HIDE_EVERY_MS;
}

void hiding_draft(struct view *view, const uint32_t *ids, size_t count)
{
    struct extents sectors = {0};
    struct extents clusters = {0};

    if (!view_tree(view))
        return;
    unmark_free_space(view);
    find_exposed(view, ids, count, &clusters);
    extents_clear(&view->placer->strays);
    if (clusters.count > 0)
        publish_marks(view, &clusters);
    /* All links are about to be written, so what earlier runs left can be hidden at no cost. */
    if (view->links_unsure) {
        store_add_used(view->placer->store, &sectors);
        health_add_twins(&view->placer->store->health, &sectors);
    }
    for (size_t i = 0; i < LANE_COUNT; i++)
        add_reserved(&view->placer->lanes.items[i], &sectors);
    if (hides_all(view)) {
        store_add_unsaved(view->placer->store, &sectors);
        add_ahead(view, &view->placer->lanes.items[LANE_MIXED], &sectors);
    }
    add_clusters(view, &sectors, &clusters);
    if (hides_all(view))
        add_pages_of_unmarked(view, &clusters);
    mark(view, &clusters);
    extents_clear(&clusters);
}
