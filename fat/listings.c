/* Follows directories: turns changed slots into nodes that are made, updated, moved and retired. */
#include "fat/follow.h"

static bool names_node(const struct fat_slot *slot)
{
    enum fat_slot_kind kind = fat_slot_kind(slot);

    return kind == FAT_SLOT_FILE || kind == FAT_SLOT_DIRECTORY;
}

/* Tells a file that grew, shrank or was renamed from a new one that took over its first cluster. */
static bool is_same_node(const struct fat_tree *tree, const struct fat_node *node,
                         const struct fat_slot *slot)
{
    uint32_t first = fat_slot_cluster(slot);

    if (fat_slot_kind(slot) != fat_slot_kind(&node->entry) ||
        first != fat_slot_cluster(&node->entry))
        return false;
    if (node->directory || !fat_is_cluster(&tree->geometry, first))
        return true;
    if (fat_slot_same_birth(slot, &node->entry) &&
        (fat_slot_same_name(slot, &node->entry) ||
         fat_slot_size(slot) >= fat_slot_size(&node->entry)))
        return true;
    return !extents_overlap(&tree->history.unclaimed, fat_cluster_sector(&tree->geometry, first),
                            1);
}

static void update_slot(struct fat_tree *tree, struct fat_node *parent, uint32_t index,
                        const struct fat_slot *slot, uint64_t written_at)
{
    struct fat_slot *held = &parent->directory->slots[index];
    struct fat_node *child = fat_tree_node(tree, parent->directory->children[index]);
    bool differs = memcmp(held, slot, sizeof *slot) != 0;

    *held = *slot;
    if (child && is_same_node(tree, child, slot)) {
        if (differs) {
            fat_node_change(tree, child,
                            fat_slot_same_name(slot, &child->entry) ? FAT_CHANGED_ENTRY
                                                                    : FAT_CHANGED_PLACE);
            child->changed_at = max64(child->changed_at, written_at);
        }
        child->entry = *slot;
        child->written_at = max64(child->written_at, written_at);
        tree->ownership_changed |= child->is_waiting;
        return;
    }
    if (child)
        fat_node_detach(tree, child);
    if (differs)
        fat_node_change(tree, parent, FAT_CHANGED_SLOTS);
    if (names_node(slot))
        ARRAY_PUSH(&tree->arrivals, (struct fat_arrival){parent->id, index, written_at});
}

static void update_sector(struct fat_tree *tree, struct fat_node *node, uint32_t sector,
                          uint32_t node_sector, struct fat_slot *slots)
{
    uint32_t first = node_sector * FAT_SECTOR_SLOTS;
    uint64_t written_at = FAT_WRITTEN_BEFORE;

    /* A cluster can join a directory before the zeros that clear it arrive. */
    if (fat_slots_are_noise(slots)) {
        memset(slots, 0, SECTOR_BYTES);
        node->directory->had_noise = true;
        tree->ownership_changed = true;
        if (node->id == FAT_ROOT_ID && node_sector == 0)
            tree->trouble = "its root directory makes no sense";
    }
    if (first >= node->directory->held) {
        if (fat_slots_used(slots, FAT_SECTOR_SLOTS) == 0)
            return;
        fat_directory_hold(tree, node, first + FAT_SECTOR_SLOTS);
    }
    extents_get(&tree->history.unclaimed, sector, &written_at);
    for (uint32_t i = 0; i < FAT_SECTOR_SLOTS; i++)
        update_slot(tree, node, first + i, &slots[i], written_at);
}

/* The node that an arriving entry is a new name for, if any. */
static struct fat_node *find_renamed(const struct fat_tree *tree, const struct fat_node *parent,
                                     const struct fat_slot *slot, uint64_t written_at)
{
    uint64_t owner;

    if (!extents_get(&tree->owners, fat_slot_cluster(slot), &owner) || (uint32_t)owner != 0)
        return NULL;
    struct fat_node *node = fat_tree_node(tree, extent_tag(owner));
    if (node->id == FAT_ROOT_ID || (node->parent && written_at <= node->changed_at) ||
        !is_same_node(tree, node, slot) || fat_node_is_above(tree, node, parent))
        return NULL;
    return node;
}

static void arrive(struct fat_tree *tree, struct fat_arrival arrival)
{
    struct fat_node *parent = fat_tree_node(tree, arrival.parent);
    const struct fat_slot *slot = &parent->directory->slots[arrival.slot];

    /* After a failed read, the sector may have been read again. */
    if (parent->directory->children[arrival.slot] || !names_node(slot))
        return;
    struct fat_node *node = find_renamed(tree, parent, slot, arrival.written_at);
    if (!node) {
        node = fat_node_create(tree, slot, arrival.written_at);
    } else if (node->parent) {
        /* The old name is still there. It gets a node of its own, which the newer one outranks. */
        fat_node_attach(tree, fat_node_create(tree, &node->entry, FAT_WRITTEN_STALE),
                        fat_tree_node(tree, node->parent), node->slot);
    }
    node->written_at = node->changed_at = arrival.written_at;
    fat_node_attach(tree, node, parent, arrival.slot);
}

int fat_listings_read(struct fat_tree *tree)
{
    struct fat_slot slots[FAT_MAX_CLUSTER_SECTORS * FAT_SECTOR_SLOTS];
    struct extent unread;

    while (!tree->trouble && extents_next(&tree->unread, 0, EXTENTS_END, &unread)) {
        struct fat_span span = fat_tree_span(
            tree, unread.start, unread.start + min32(unread.count, FAT_MAX_CLUSTER_SECTORS));
        if (span.node && span.node->directory) {
            int error = fat_source_read(&tree->source, slots, unread.start, span.count);
            if (error)
                return error;
            for (uint32_t i = 0; i < span.count; i++)
                update_sector(tree, span.node, unread.start + i, span.node_sector + i,
                              &slots[(size_t)i * FAT_SECTOR_SLOTS]);
        }
        extents_remove(&tree->unread, unread.start, span.count);
    }
    /* Only now is it known which names have left, and so which arrivals are renames. */
    for (size_t i = 0; i < tree->arrivals.count && !tree->trouble; i++)
        arrive(tree, tree->arrivals.items[i]);
    tree->arrivals.count = 0;
    return 0;
}

static bool begins_directory(const struct fat_slot *slots, uint32_t cluster)
{
    return fat_slot_kind(&slots[0]) == FAT_SLOT_DOT && fat_slot_cluster(&slots[0]) == cluster &&
           fat_slot_kind(&slots[1]) == FAT_SLOT_DOTDOT;
}

/*
 * Ends the nodes that have no name any more. A directory lives on, unlisted, while its clusters
 * are still allocated and still a directory: its name may be on its way.
 */
void fat_listings_retire(struct fat_tree *tree)
{
    size_t kept = 0;

    for (size_t i = 0; i < tree->detached.count; i++) {
        struct fat_node *node = fat_tree_node(tree, tree->detached.items[i]);
        if (node->parent || node->is_unlisted)
            continue;
        if (node->kind == FAT_NODE_DIRECTORY) {
            node->is_unlisted = true;
            ARRAY_PUSH(&tree->unlisted, node->id);
        } else {
            fat_node_destroy(tree, node);
        }
    }
    tree->detached.count = 0;
    ARRAY_EACH (id, &tree->unlisted) {
        struct fat_node *node = fat_tree_node(tree, *id);
        node->is_unlisted =
            !node->parent && node->directory->held > 0 &&
            begins_directory(node->directory->slots, fat_slot_cluster(&node->entry));
        if (node->is_unlisted)
            tree->unlisted.items[kept++] = *id;
        else if (!node->parent)
            fat_node_destroy(tree, node);
    }
    tree->unlisted.count = kept;
}

static int examine(struct fat_tree *tree, uint32_t cluster, struct fat_node *holder)
{
    struct fat_slot slots[FAT_SECTOR_SLOTS];
    int error =
        fat_source_read(&tree->source, slots, fat_cluster_sector(&tree->geometry, cluster), 1);

    if (!error && begins_directory(slots, cluster)) {
        struct fat_slot entry = fat_slot_make("UNLISTED   ", true, cluster, 0);
        struct fat_node *node = fat_node_create(tree, &entry, FAT_WRITTEN_BEFORE);
        ARRAY_PUSH(&tree->detached, node->id);
        if (holder)
            holder->changed_at = FAT_WRITTEN_STALE;
    }
    return error;
}

/* A deleted file's entry can outlast its first cluster, which a new directory has taken. */
static int examine_owned(struct fat_tree *tree, struct extent owned)
{
    struct fat_node *holder = fat_tree_node(tree, extent_tag(owned.value));
    uint64_t data_at = 0;

    if (holder->directory || (uint32_t)owned.value != 0)
        return 0;
    extents_get(&tree->history.unclaimed, fat_cluster_sector(&tree->geometry, owned.start),
                &data_at);
    return data_at > holder->written_at || fat_node_is_stale(holder)
               ? examine(tree, owned.start, holder)
               : 0;
}

/* Finds directories that no other lists: an fsync in a new directory does not write its parent. */
int fat_listings_discover(struct fat_tree *tree)
{
    struct extent suspect;

    while (!tree->trouble && extents_next(&tree->suspects, 0, EXTENTS_END, &suspect)) {
        struct extent stretch;
        int error = 0;
        if (extents_at(&tree->owners, suspect.start, extent_end(suspect), &stretch)) {
            error = examine_owned(tree, stretch);
        } else if (extents_at(&tree->table, stretch.start, extent_end(stretch), &stretch) &&
                   fat_link_of(stretch) != FAT_BAD) {
            if (stretch.value != stretch.start + 1)
                stretch.count = 1;
            if (fat_table_get(&tree->table, stretch.start - 1) != stretch.start)
                error = examine(tree, stretch.start, NULL);
        }
        if (error)
            return error;
        extents_remove(&tree->suspects, stretch.start, stretch.count);
    }
    return 0;
}
