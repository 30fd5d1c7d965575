#include "fs/fat32/listings.h"

#include "fs/common/chains.h"
#include "fs/common/history.h"
#include "fs/common/nodes.h"
#include "fs/fat32/slot.h"

bool fat_node_is_false_directory(const struct fs_node *node)
{
    const struct fs_directory *directory = node->directory;

    return directory && directory->had_noise &&
           (directory->held == 0 || fat_slot_kind(&directory->slots[0]) != FAT_SLOT_DOT);
}

static bool names_node(const struct fs_slot *slot)
{
    enum fat_slot_kind kind = fat_slot_kind(slot);

    return kind == FAT_SLOT_FILE || kind == FAT_SLOT_DIRECTORY;
}

/* Tells a file that grew, shrank or was renamed from a new one that took over its first cluster. */
static bool is_same_node(const struct fs_tree *tree, const struct fs_node *node,
                         const struct fs_slot *slot)
{
    uint32_t first = fat_slot_cluster(slot);

    if (fat_slot_kind(slot) != fat_slot_kind(&node->entry) || first != node->first_cluster)
        return false;
    if (node->directory || !fs_is_cluster(&tree->geometry, first))
        return true;
    if (fat_slot_same_birth(slot, &node->entry) &&
        (fat_slot_same_name(slot, &node->entry) || fat_slot_size(slot) >= node->size_bytes))
        return true;
    return !extents_overlap(&tree->history.unclaimed, fs_cluster_sector(&tree->geometry, first), 1);
}

static void update_slot(struct fs_tree *tree, struct fs_node *parent, uint32_t index,
                        const struct fs_slot *slot, uint64_t written_at)
{
    struct fs_slot *held = &parent->directory->slots[index];
    struct fs_node *child = fs_tree_node(tree, parent->directory->children[index]);
    bool differs = memcmp(held, slot, sizeof *slot) != 0;

    *held = *slot;
    if (child && is_same_node(tree, child, slot)) {
        if (differs) {
            fs_node_change(tree, child,
                           fat_slot_same_name(slot, &child->entry) ? FS_CHANGED_ENTRY
                                                                   : FS_CHANGED_PLACE);
            child->changed_at = max64(child->changed_at, written_at);
        }
        fs_node_set_entry(tree, child, slot);
        child->written_at = max64(child->written_at, written_at);
        tree->ownership_changed |= child->is_waiting;
        return;
    }
    if (child)
        fs_node_detach(tree, child);
    if (differs)
        fs_node_change(tree, parent, FS_CHANGED_SLOTS);
    if (names_node(slot))
        ARRAY_PUSH(&tree->arrivals, (struct fs_arrival){parent->id, index, written_at});
}

static void update_sector(struct fs_tree *tree, struct fs_node *node, uint32_t sector,
                          uint32_t node_sector, struct fs_slot *slots)
{
    uint32_t first = node_sector * FS_SECTOR_SLOTS;
    uint64_t written_at = FS_WRITTEN_BEFORE;

    /* A cluster can join a directory before the zeros that clear it arrive. */
    if (fat_slots_are_noise(slots)) {
        memset(slots, 0, SECTOR_BYTES);
        node->directory->had_noise = true;
        tree->ownership_changed = true;
        if (node->id == FS_ROOT_ID && node_sector == 0)
            tree->trouble = "its root directory makes no sense";
    }
    if (first >= node->directory->held) {
        if (fat_slots_used(slots, FS_SECTOR_SLOTS) == 0)
            return;
        fs_directory_hold(tree, node, first + FS_SECTOR_SLOTS);
    }
    extents_get(&tree->history.unclaimed, sector, &written_at);
    for (uint32_t i = 0; i < FS_SECTOR_SLOTS; i++)
        update_slot(tree, node, first + i, &slots[i], written_at);
}

/* The node that an arriving entry is a new name for, if any. */
static struct fs_node *find_renamed(const struct fs_tree *tree, const struct fs_node *parent,
                                    const struct fs_slot *slot, uint64_t written_at)
{
    uint64_t owner;

    if (!extents_get(&tree->owners, fat_slot_cluster(slot), &owner) || (uint32_t)owner != 0)
        return NULL;
    struct fs_node *node = fs_tree_node(tree, extent_tag(owner));
    if (node->id == FS_ROOT_ID || (node->parent && written_at <= node->changed_at) ||
        !is_same_node(tree, node, slot) || fs_node_is_above(tree, node, parent))
        return NULL;
    return node;
}

static void arrive(struct fs_tree *tree, struct fs_arrival arrival)
{
    struct fs_node *parent = fs_tree_node(tree, arrival.parent);
    const struct fs_slot *slot = &parent->directory->slots[arrival.slot];

    /* After a failed read, the sector may have been read again. */
    if (parent->directory->children[arrival.slot] || !names_node(slot))
        return;
    struct fs_node *node = find_renamed(tree, parent, slot, arrival.written_at);
    if (!node) {
        node = fs_node_create(tree, slot, arrival.written_at);
    } else if (node->parent) {
        /* The old name is still there. It gets a node of its own, which the newer one outranks. */
        fs_node_attach(tree, fs_node_create(tree, &node->entry, FS_WRITTEN_STALE),
                       fs_tree_node(tree, node->parent), node->slot);
    }
    node->written_at = node->changed_at = arrival.written_at;
    fs_node_attach(tree, node, parent, arrival.slot);
}

int fat_listings_read(struct fs_tree *tree)
{
    struct fs_slot slots[FS_MAX_CLUSTER_SECTORS * FS_SECTOR_SLOTS];
    struct extent unread;

    while (!tree->trouble && extents_next(&tree->unread, 0, EXTENTS_END, &unread)) {
        struct fs_span span = fs_tree_span(
            tree, unread.start, unread.start + min32(unread.count, FS_MAX_CLUSTER_SECTORS));
        if (span.node && span.node->directory) {
            int error = source_read(&tree->source, slots, unread.start, span.count);
            if (error)
                return error;
            for (uint32_t i = 0; i < span.count; i++)
                update_sector(tree, span.node, unread.start + i, span.node_sector + i,
                              &slots[(size_t)i * FS_SECTOR_SLOTS]);
        }
        extents_remove(&tree->unread, unread.start, span.count);
    }
    /* Only now is it known which names have left, and so which arrivals are renames. */
    for (size_t i = 0; i < tree->arrivals.count && !tree->trouble; i++)
        arrive(tree, tree->arrivals.items[i]);
    tree->arrivals.count = 0;
    return 0;
}

static bool begins_directory(const struct fs_slot *slots, uint32_t cluster)
{
    return fat_slot_kind(&slots[0]) == FAT_SLOT_DOT && fat_slot_cluster(&slots[0]) == cluster &&
           fat_slot_kind(&slots[1]) == FAT_SLOT_DOTDOT;
}

/*
 * Ends the nodes that have no name any more. A directory lives on, unlisted, while its clusters
 * are still allocated and still a directory: its name may be on its way.
 */
void fat_listings_retire(struct fs_tree *tree)
{
    size_t kept = 0;

    for (size_t i = 0; i < tree->detached.count; i++) {
        struct fs_node *node = fs_tree_node(tree, tree->detached.items[i]);
        if (node->parent || node->is_unlisted)
            continue;
        if (node->kind == FS_NODE_DIRECTORY) {
            node->is_unlisted = true;
            ARRAY_PUSH(&tree->unlisted, node->id);
        } else {
            fs_node_destroy(tree, node);
        }
    }
    tree->detached.count = 0;
    ARRAY_EACH (id, &tree->unlisted) {
        struct fs_node *node = fs_tree_node(tree, *id);
        node->is_unlisted = !node->parent && node->directory->held > 0 &&
                            begins_directory(node->directory->slots, node->first_cluster);
        if (node->is_unlisted)
            tree->unlisted.items[kept++] = *id;
        else if (!node->parent)
            fs_node_destroy(tree, node);
    }
    tree->unlisted.count = kept;
}

static int examine(struct fs_tree *tree, uint32_t cluster, struct fs_node *holder)
{
    struct fs_slot slots[FS_SECTOR_SLOTS];
    int error = source_read(&tree->source, slots, fs_cluster_sector(&tree->geometry, cluster), 1);

    if (!error && begins_directory(slots, cluster)) {
        struct fs_slot entry = fat_slot_make("UNLISTED   ", true, cluster, 0);
        struct fs_node *node = fs_node_create(tree, &entry, FS_WRITTEN_BEFORE);
        ARRAY_PUSH(&tree->detached, node->id);
        if (holder)
            holder->changed_at = FS_WRITTEN_STALE;
    }
    return error;
}

/* A deleted file's entry can outlast its first cluster, which a new directory has taken. */
static int examine_owned(struct fs_tree *tree, struct extent owned)
{
    struct fs_node *holder = fs_tree_node(tree, extent_tag(owned.value));
    uint64_t data_at = 0;

    if (holder->directory || (uint32_t)owned.value != 0)
        return 0;
    extents_get(&tree->history.unclaimed, fs_cluster_sector(&tree->geometry, owned.start),
                &data_at);
    return data_at > holder->written_at || fs_node_is_stale(holder)
               ? examine(tree, owned.start, holder)
               : 0;
}

/* Finds directories that no other lists: an fsync in a new directory does not write its parent. */
int fat_listings_discover(struct fs_tree *tree)
{
    struct extent suspect;

    while (!tree->trouble && extents_next(&tree->suspects, 0, EXTENTS_END, &suspect)) {
        struct extent stretch;
        int error = 0;
        if (extents_at(&tree->owners, suspect.start, extent_end(suspect), &stretch)) {
            error = examine_owned(tree, stretch);
        } else if (extents_at(&tree->table, stretch.start, extent_end(stretch), &stretch) &&
                   fs_link_of(stretch) != FS_LINK_BAD) {
            if (stretch.value != stretch.start + 1)
                stretch.count = 1;
            if (fs_links_get(&tree->table, stretch.start - 1) != stretch.start)
                error = examine(tree, stretch.start, NULL);
        }
        if (error)
            return error;
        extents_remove(&tree->suspects, stretch.start, stretch.count);
    }
    return 0;
}
