/*
 * Works out a publish: which pages of the card view change, and in which phase, so that a cut
 * between any two writes leaves no cross-link. A directory of the card view is the volume's own,
 * slot for slot, with other clusters and sizes. Freed chains stay on the card, lost, until their
 * page is next written or the server stops.
 */
#include <stdio.h>
#include <xxhash.h>

#include "ftl/engine.h"

/* The spare that directories must leave, on a crowded card, for lanes, journal and cleaner. */
#define WORKING_SEGMENTS 22U

static const struct fat_directory no_slots;

static const struct fat_node *node_of(const struct ftl *ftl, uint32_t id)
{
    return ftl->tree && !ftl->view.needs_blank ? fat_tree_node(ftl->tree, id) : NULL;
}

/* Null unless the node is a directory. The root is one even while the volume has no tree. */
static const struct fat_directory *directory_of(const struct ftl *ftl, uint32_t id)
{
    const struct fat_node *node = node_of(ftl, id);

    return node ? node->directory : id == FAT_ROOT_ID ? &no_slots : NULL;
}

static uint32_t head_of(struct view *view, uint32_t id)
{
    uint64_t head = 0;

    extents_get(&view_file(view, id)->homes, 0, &head);
    return (uint32_t)head;
}

static void add_pages(struct ftl *ftl, enum phase phase, uint32_t sector, uint32_t count)
{
    uint32_t size = ftl->superblock.layout.page_sectors;

    extents_add(&ftl->publication.pages[phase], sector / size,
                (sector + count - 1) / size - sector / size + 1);
}

static void add_link_pages(struct ftl *ftl, enum phase phase, uint32_t cluster, uint32_t count)
{
    uint32_t first = cluster / FAT_SECTOR_LINKS;

    add_pages(ftl, phase, ftl->view.geometry.fat_start + first,
              (cluster + count - 1) / FAT_SECTOR_LINKS - first + 1);
}

static uint32_t count_unlisted(const struct ftl *ftl, uint32_t id)
{
    return id == FAT_ROOT_ID && node_of(ftl, id) ? (uint32_t)ftl->tree->unlisted.count : 0;
}

/* A directory's name can arrive before its "." and "..", but the card always shows them. */
static uint32_t count_slots(const struct ftl *ftl, uint32_t id)
{
    const struct fat_directory *directory = directory_of(ftl, id);
    uint32_t count = fat_slots_used(directory->slots, directory->held) + count_unlisted(ftl, id);

    return min32(max32(count, fat_count_dots(id)), FAT_MAX_SLOTS);
}

static uint32_t directory_share(const struct ftl *ftl)
{
    const struct layout *layout = &ftl->superblock.layout;
    uint64_t needed = (uint64_t)layout->data_start + layout->volume_sectors +
                      layout->volume_sectors / 100 +
                      (uint64_t)WORKING_SEGMENTS * layout->segment_sectors;

    return layout->end - (uint32_t)min64(needed, layout->end);
}

static void house_directory(struct ftl *ftl, uint32_t id)
{
    struct view *view = &ftl->view;
    uint32_t clusters = max32(
        1, fat_clusters_for(&view->geometry, (uint64_t)count_slots(ftl, id) * FAT_SLOT_BYTES));

    while (view_file(view, id)->homes.keys < clusters) {
        if (!view_grow_directory(view, &ftl->allocator, id, directory_share(ftl))) {
            ftl->publication.lacks_room = true;
            return;
        }
    }
}

/* Points a slot at a node's homes, and notes that the card will list it there. */
static void list_node(struct ftl *ftl, const struct fat_node *node, struct fat_slot *slot,
                      uint64_t offset)
{
    struct file *file = view_file(&ftl->view, node->id);
    uint32_t head = head_of(&ftl->view, node->id);

    file->listing.entry_offset = 0;
    if (!head && (node->directory || (node->chain.keys == 0 && (node->stop == FAT_STOP_TAKEN ||
                                                                fat_node_was_freed(node))))) {
        slot->bytes[0] = FAT_DELETED;
        return;
    }
    fat_slot_point(slot, head,
                   node->directory ? 0 : max32(file->settled_bytes, file->forecast_bytes));
    file->listing.entry_offset = offset;
}

static uint32_t home_sector(struct view *view, uint32_t id, uint32_t sector)
{
    uint64_t home = 0;

    extents_get(&view_file(view, id)->homes, sector / view->geometry.cluster_sectors, &home);
    return fat_cluster_sector(&view->geometry, (uint32_t)home) +
           sector % view->geometry.cluster_sectors;
}

/* An adoption keeps the names that fill_unlisted gives, so new ones must count on from them. */
static uint32_t last_unlisted_number(const struct fat_slot *slots, uint32_t count)
{
    uint32_t last = 0;

    for (uint32_t i = 0; i < count; i++) {
        const char *name = (const char *)slots[i].bytes;
        if (name[0] == 'N' && memcmp(name + 8, "NEW", 3) == 0)
            last = max32(last, (uint32_t)strtoul(name + 1, NULL, 10));
    }
    return last;
}

/* A directory that its parent does not list yet is shown in the root. */
static const struct fat_node *fill_unlisted(const struct ftl *ftl, uint32_t index,
                                            uint32_t last_number, struct fat_slot *slot)
{
    const struct fat_node *node = fat_tree_node(ftl->tree, ftl->tree->unlisted.items[index]);
    char name[FAT_SHORT_NAME_BYTES + 1];

    (void)snprintf(name, sizeof name, "N%07uNEW", (last_number + 1 + index) % 10000000);
    *slot = fat_slot_make(name, true, 0, 0);
    return node;
}

static void fill_slots(struct ftl *ftl, uint32_t id, struct fat_slot *slots, uint32_t count)
{
    const struct fat_directory *directory = directory_of(ftl, id);
    const struct fat_node *node = node_of(ftl, id);
    uint32_t used = fat_slots_used(directory->slots, directory->held);
    uint32_t last_number =
        count_unlisted(ftl, id) ? last_unlisted_number(directory->slots, used) : 0;

    for (uint32_t i = 0; i < min32(count, fat_count_dots(id)); i++)
        slots[i] = i < used && fat_slot_kind(&directory->slots[i]) == FAT_SLOT_DOT + i
                       ? directory->slots[i]
                       : fat_slot_make(i ? "..         " : ".          ", true, 0, 0);
    for (uint32_t i = fat_count_dots(id); i < count; i++) {
        const struct fat_node *child = i < used
                                           ? fat_tree_node(ftl->tree, directory->children[i])
                                           : fill_unlisted(ftl, i - used, last_number, &slots[i]);
        if (i < used)
            slots[i] = directory->slots[i];
        enum fat_slot_kind kind = fat_slot_kind(&slots[i]);
        if (child)
            list_node(ftl, child, &slots[i],
                      sector_offset(home_sector(&ftl->view, id, i / FAT_SECTOR_SLOTS)) +
                          (uint64_t)(i % FAT_SECTOR_SLOTS) * FAT_SLOT_BYTES);
        else if (kind == FAT_SLOT_DOT || kind == FAT_SLOT_DOTDOT)
            slots[i].bytes[0] = FAT_DELETED;
    }
    fat_slots_tidy(slots, count);
    if (id != FAT_ROOT_ID)
        fat_slots_point_dots(slots, head_of(&ftl->view, id),
                             node->parent > FAT_ROOT_ID ? head_of(&ftl->view, node->parent) : 0);
}

static void note_label(struct ftl *ftl, const uint8_t *label)
{
    struct view *view = &ftl->view;

    if (view->is_new || view->has_label != (label != NULL) ||
        (label && memcmp(view->label, label, FAT_LABEL_BYTES) != 0))
        add_pages(ftl, PHASE_BOOT, view->geometry.start,
                  FAT_BOOT_AREA * view->geometry.sector_scale);
    view->has_label = label;
    if (label)
        memcpy(view->label, label, FAT_LABEL_BYTES);
}

static void draft_directory(struct ftl *ftl, uint32_t id)
{
    struct view *view = &ftl->view;
    struct file *file = view_file(view, id);
    uint32_t sectors = file->homes.keys * view->geometry.cluster_sectors;
    uint32_t published = file->published_clusters * view->geometry.cluster_sectors;
    uint32_t count = min32(count_slots(ftl, id), sectors * FAT_SECTOR_SLOTS);
    uint32_t hashed = max32(file->hashed_sectors, (uint32_t)divide_up(count, FAT_SECTOR_SLOTS));
    struct fat_slot *slots = memory_zeroed((size_t)sectors + 1, SECTOR_BYTES);

    fill_slots(ftl, id, slots, count);
    if (id == FAT_ROOT_ID)
        note_label(ftl, fat_slots_label(slots, count));
    file->sector_hashes = memory_resize(file->sector_hashes, hashed, sizeof *file->sector_hashes);
    for (uint32_t i = 0; i < sectors; i++) {
        const struct fat_slot *bytes = &slots[(size_t)i * FAT_SECTOR_SLOTS];
        uint64_t hash = i < hashed ? XXH3_64bits(bytes, SECTOR_BYTES) : 0;
        if (i >= published ||
            (i < hashed && (i >= file->hashed_sectors || hash != file->sector_hashes[i]))) {
            enum phase phase = i >= published ? PHASE_LINKS : PHASE_ENTRIES;
            fat_edits_write(&ftl->publication.edits[phase], bytes, home_sector(view, id, i), 1);
            add_pages(ftl, phase, home_sector(view, id, i), 1);
        }
        if (i < hashed)
            file->sector_hashes[i] = hash;
    }
    file->hashed_sectors = hashed;
    file->published_clusters = file->homes.keys;
    free(slots);
}

static void unlist_first(struct ftl *ftl, uint64_t entry_offset)
{
    if (!entry_offset)
        return;
    ARRAY_PUSH(&ftl->publication.unlistings, entry_offset);
    add_pages(ftl, PHASE_UNLIST, (uint32_t)(entry_offset / SECTOR_BYTES), 1);
}

static bool is_listed_beside(struct view *view, uint32_t id, const struct listing *old)
{
    return view_file(view, id)->listing.entry_offset / SECTOR_BYTES ==
           old->entry_offset / SECTOR_BYTES;
}

/*
 * A name that moves within a sector moves at once; otherwise the old one must go first. That holds
 * for a node with a new head too, since the rest of its chain may be the same.
 */
static void yield_head(struct ftl *ftl, const struct listing *old)
{
    struct view *view = &ftl->view;
    uint64_t claim;
    bool may_stay = extents_get(&view->claims, old->head, &claim)
                        ? (uint32_t)claim == 0 && is_listed_beside(view, extent_tag(claim), old)
                        : !old->is_directory;

    if (!may_stay || (old->id && !is_listed_beside(view, old->id, old)))
        unlist_first(ftl, old->entry_offset);
}

/* Adds a published chain to `reachable`, and ends it early where another takes it over. */
static void yield_chain(struct ftl *ftl, const struct listing *old, struct extents *reachable)
{
    struct view *view = &ftl->view;
    uint32_t previous = 0;
    uint32_t link;

    for (uint32_t cluster = old->head, count; !extents_overlap(reachable, cluster, 1) &&
                                              (count = fat_table_run(&view->links, cluster, &link));
         previous = cluster + count - 1, cluster = link) {
        EXTENTS_EACH (claim, &view->claims, cluster, cluster + count) {
            if (extent_tag(claim.value) == old->id)
                continue;
            extents_add(reachable, cluster, claim.start - cluster);
            previous = claim.start > cluster ? claim.start - 1 : previous;
            if (previous) {
                fat_table_set(&view->links, previous, 1, FAT_END);
                add_link_pages(ftl, PHASE_LINKS, previous, 1);
                ftl->publication.cuts_a_chain = true;
            }
            return;
        }
        extents_add(reachable, cluster, count);
    }
}

/* Changes the links of a stretch that the card has as `old`, all alike, or not at all. */
static void relink(struct ftl *ftl, struct extent wanted, const struct extent *old,
                   bool is_reachable)
{
    if (old && old->value == wanted.value)
        return;
    bool is_redirect = old && is_reachable && fat_link_of(wanted) != FAT_END;
    if (is_redirect)
        extents_set(&ftl->publication.holds, wanted.start, wanted.count, old->value);
    add_link_pages(ftl, is_redirect ? PHASE_REDIRECTS : PHASE_LINKS, wanted.start, wanted.count);
    extents_set(&ftl->view.links, wanted.start, wanted.count, wanted.value);
}

static void draft_links(struct ftl *ftl, uint32_t id, const struct extents *reachable)
{
    struct extents wanted = {0};

    fat_table_set_chain(&wanted, &view_file(&ftl->view, id)->homes);
    EXTENTS_ALL (run, &wanted) {
        struct extent old;
        for (uint32_t done = 0; done < run.count; done += old.count) {
            bool is_reachable = extents_at(reachable, run.start + done, extent_end(run), &old);
            bool exists = extents_at(&ftl->view.links, old.start, extent_end(old), &old);
            relink(ftl, (struct extent){old.start, old.count, run.value + done},
                   exists ? &old : NULL, is_reachable || ftl->view.is_new);
        }
    }
    extents_clear(&wanted);
}

static void mark_bad(struct view *view, uint32_t sector, uint32_t count)
{
    uint32_t cluster;
    uint32_t end;
    struct extent run;

    if (fat_clusters_touched(&view->geometry, sector, sector + count, &cluster, &end))
        for (; cluster < end; cluster += run.count)
            if (!extents_at(&view->claims, cluster, end, &run))
                fat_table_set(&view->links, cluster, run.count, FAT_BAD);
}

/* For a clean stop: no lost chain, a true free count, and a PC kept off all that it cannot see. */
static void draft_last(struct ftl *ftl)
{
    struct view *view = &ftl->view;

    EXTENTS_ALL (links, &view->links)
        if (fat_link_of(links) == FAT_BAD)
            extents_remove(&view->links, links.start, links.count);
    EXTENTS_ALL (mapped, &ftl->store.map)
        mark_bad(view, (uint32_t)mapped.value, mapped.count);
    EXTENTS_ALL (run, &ftl->journal.frames.area)
        mark_bad(view, (uint32_t)run.value, run.count);
    EXTENTS_ALL (bad, &ftl->journal.bad)
        mark_bad(view, bad.start, bad.count);
    view->links_unsure = true;
    ftl->publication.free_clusters =
        view->geometry.cluster_end - FAT_FIRST_CLUSTER - view->links.keys;
    add_pages(ftl, PHASE_BOOT, view->geometry.start, FAT_BOOT_AREA * view->geometry.sector_scale);
}

/* Marks the directories that list what has changed, and returns how many nodes are to be drafted.
 */
static size_t gather(struct ftl *ftl)
{
    struct view *view = &ftl->view;

    /* The root was marked first, and for an empty tree it is all that there is. */
    if (view->needs_blank || !ftl->tree)
        return min32((uint32_t)view->dirty.count, 1);
    for (size_t i = 0, count = view->dirty.count; i < count; i++) {
        const struct fat_node *node = fat_tree_node(ftl->tree, view->dirty.items[i]);
        if (node && node->parent)
            view_touch(view, node->parent, 0);
    }
    if (view->shows_unlisted || ftl->tree->unlisted.count > 0)
        view_touch(view, FAT_ROOT_ID, 0);
    /* Their names follow the root's last, so they move when it grows. */
    ARRAY_EACH (id, &ftl->tree->unlisted)
        view_touch(view, *id, 0);
    view->shows_unlisted = ftl->tree->unlisted.count > 0;
    return view->dirty.count;
}

/* One page of the FAT takes one write, unless tearing it could leave a cluster in two chains. */
static void join_link_phases(struct publication *publication)
{
    struct extents *links = &publication->pages[PHASE_LINKS];
    struct extent page;

    if (!publication->cuts_a_chain && links->keys == 1 &&
        publication->pages[PHASE_REDIRECTS].keys == 1 &&
        extents_next(links, 0, EXTENTS_END, &page) &&
        extents_overlap(&publication->pages[PHASE_REDIRECTS], page.start, 1))
        extents_clear(links);
}

void draft_publication(struct ftl *ftl, bool is_last)
{
    struct view *view = &ftl->view;
    struct extents reachable = {0};
    size_t count = gather(ftl);

    ftl->publication.free_clusters = FAT_FREE_UNKNOWN;
    for (size_t i = 0; i < count; i++)
        if (directory_of(ftl, view->dirty.items[i]))
            house_directory(ftl, view->dirty.items[i]);
    if (node_of(ftl, FAT_ROOT_ID)) {
        files_forecast(ftl);
        count = gather(ftl);
    }
    for (size_t i = 0; i < count; i++) {
        struct file *file = view_file(view, view->dirty.items[i]);
        if (file->listing.head)
            ARRAY_PUSH(&view->departed, file->listing);
        file->listing.id = view->dirty.items[i];
        file->listing.head = head_of(view, file->listing.id);
        file->listing.is_directory = directory_of(ftl, file->listing.id);
    }
    for (size_t i = 0; i < count; i++)
        if (directory_of(ftl, view->dirty.items[i]))
            draft_directory(ftl, view->dirty.items[i]);
    ARRAY_EACH (old, &view->departed) {
        yield_head(ftl, old);
        yield_chain(ftl, old, &reachable);
    }
    for (size_t i = 0; i < count; i++) {
        draft_links(ftl, view->dirty.items[i], &reachable);
        view_file(view, view->dirty.items[i])->is_dirty = false;
    }
    extents_clear(&reachable);
    view->departed.count = 0;
    view->dirty.count -= count;
    if (view->dirty.count > 0)
        memmove(view->dirty.items, view->dirty.items + count,
                view->dirty.count * sizeof *view->dirty.items);
    view->geometry.root_cluster = head_of(view, FAT_ROOT_ID);
    join_link_phases(&ftl->publication);
    if (is_last)
        draft_last(ftl);
    /* For an empty tree, only the root's link may change while the old boot sector stands. */
    if (view->links_unsure)
        add_link_pages(ftl, PHASE_LINKS, 0, view->needs_blank ? 1 : view->geometry.cluster_end);
}
