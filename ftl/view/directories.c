#include "ftl/view/directories.h"

#include <xxhash.h>

bool directories_include(const struct view *view, uint32_t id)
{
    return id == FS_ROOT_ID ||
           (view_tree(view) && fs_is_directory(fs_tree_node(view_tree(view), id)));
}

bool directories_house_tables(struct view *view)
{
    struct fs_geometry *geometry = &view->homes->geometry;
    uint32_t count = fs_count_tables(geometry);

    if (count == 0 || geometry->tables_cluster)
        return true;
    geometry->tables_cluster = pool_take_first(&view->pool, count);
    if (geometry->tables_cluster)
        fs_allocation_give_tables(&view->allocation, geometry);
    return geometry->tables_cluster;
}

void directories_house(struct view *view, uint32_t id)
{
    struct homes *homes = view->homes;
    uint32_t bytes = view_format(view)->directory_bytes(view_tree(view), id);
    uint32_t clusters = max32(1, fs_clusters_for(&homes->geometry, bytes));

    while (homes_file(homes, id)->homes.keys < clusters) {
        uint32_t cluster = pool_take(&view->pool, view->pages.layout);
        if (!cluster) {
            view->publication.lacks_room = true;
            return;
        }
        homes_assign(homes, id, homes_file(homes, id)->homes.keys, cluster, 1);
    }
}

void directories_house_early(struct view *view)
{
    const struct fs_tree *tree = view_tree(view);

    if (!tree || !view->homes->is_new || !placer_is_short_of_space(view->placer))
        return;
    view->pool.is_replacing = true;
    if (!directories_house_tables(view))
        return;
    for (uint32_t id = FS_ROOT_ID; id < tree->nodes.count && !view->publication.lacks_room; id++)
        if (fs_is_directory(fs_tree_node(tree, id)))
            directories_house(view, id);
    /* The publish will try again, and judge. */
    view->publication.lacks_room = false;
}

/* A directory that is being encoded. */
struct encoding {
    struct view *view;
    uint32_t id;
};

static uint32_t home_sector(struct homes *homes, uint32_t id, uint32_t sector)
{
    uint32_t size = homes->geometry.cluster_sectors;
    uint64_t home = 0;

    extents_get(&homes_file(homes, id)->homes, sector / size, &home);
    return fs_cluster_sector(&homes->geometry, (uint32_t)home) + sector % size;
}

static struct fs_shown show(void *context, uint32_t id)
{
    const struct file *file = homes_file(((struct encoding *)context)->view->homes, id);

    return (struct fs_shown){&file->homes, max64(file->settled_bytes, file->forecast_bytes)};
}

static void note_listed(void *context, uint32_t id, uint32_t offset)
{
    const struct encoding *encoding = context;
    struct view *view = encoding->view;

    if (!view_node(view, id)->listing.offset != (offset == FS_NOT_LISTED))
        ARRAY_PUSH(&view->publication.relisted, id);
    view_node(view, id)->listing.offset =
        offset == FS_NOT_LISTED
            ? 0
            : sector_offset(home_sector(view->homes, encoding->id, offset / SECTOR_BYTES)) +
                  offset % SECTOR_BYTES;
}

/* New clusters are written before anything leads to them, and the rest with the other entries. */
static void add_changed_sectors(struct view *view, uint32_t id, const uint8_t *bytes,
                                uint32_t used_sectors)
{
    struct shown *shown = view_node(view, id);
    uint32_t clusters = homes_file(view->homes, id)->homes.keys;
    uint32_t size = view->homes->geometry.cluster_sectors;
    uint32_t hashed = max32(shown->hashed_sectors, used_sectors);

    shown->sector_hashes = memory_resize(shown->sector_hashes, hashed, sizeof(uint64_t));
    for (uint32_t i = 0; i < clusters * size; i++, bytes += SECTOR_BYTES) {
        uint64_t hash = i < hashed ? XXH3_64bits(bytes, SECTOR_BYTES) : 0;
        bool is_new = i >= shown->clusters * size;
        if (is_new ||
            (i < hashed && (i >= shown->hashed_sectors || hash != shown->sector_hashes[i]))) {
            enum phase phase = is_new ? PHASE_LINKS : PHASE_ENTRIES;
            edits_write(&view->publication.edits[phase], bytes, home_sector(view->homes, id, i), 1);
            view_add_pages(view, phase, home_sector(view->homes, id, i), 1);
            if (view_tree(view) && !view->homes->is_new)
                fs_add_named_in(fs_tree_node(view_tree(view), id), i, &view->publication.relisted);
        }
        if (i < hashed)
            shown->sector_hashes[i] = hash;
    }
    shown->hashed_sectors = hashed;
    shown->clusters = clusters;
}

/* For want of room, the nodes that are listed from `offset` on are not on the card. */
static void leave_out(struct view *view, uint32_t id, uint32_t offset)
{
    struct fs_ids children = {0};

    fs_add_children(fs_tree_node(view_tree(view), id), offset, &children);
    ARRAY_EACH (child, &children)
        view_node(view, *child)->listing.offset = 0;
    ARRAY_FREE(&children);
}

void directories_draft(struct view *view, uint32_t id)
{
    const struct fs_format *format = view_format(view);
    struct encoding encoding = {view, id};
    struct fs_showing showing = {show, note_listed, &encoding, &view->homes->geometry, {0}};
    struct fs_label label = view->label;
    uint32_t sectors =
        homes_file(view->homes, id)->homes.keys * view->homes->geometry.cluster_sectors;
    uint32_t length = min32(format->directory_bytes(view_tree(view), id), sectors * SECTOR_BYTES);
    uint8_t *bytes = memory_zeroed((size_t)sectors + 1, SECTOR_BYTES);

    if (extents_next(&view->publication.hidden, 0, EXTENTS_END, &showing.hidden))
        showing.hidden.count = view->publication.hidden.keys;
    if (view->publication.lacks_room && view_tree(view))
        leave_out(view, id, length);
    format->encode_directory(view_tree(view), id, &showing, bytes, length, &label);
    if (id == FS_ROOT_ID &&
        (view->homes->is_new || memcmp(&label, &view->label, sizeof label) != 0))
        view_add_boot_pages(view);
    view->label = label;
    add_changed_sectors(view, id, bytes, (uint32_t)divide_up(length, SECTOR_BYTES));
    free(bytes);
}
