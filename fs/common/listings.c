#include "fs/common/listings.h"

#include "fs/common/chains.h"
#include "fs/common/history.h"
#include "fs/common/nodes.h"

#define READ_SECTORS 128U

/* Tells a file that grew, shrank or was renamed from a new one that took over its first cluster. */
static bool is_same_node(const struct fs_tree *tree, const struct fs_node *node,
                         const struct fs_slot *entry)
{
    const struct fs_format *format = tree->format;
    struct fs_node other = {.entry = *entry};
    uint64_t data_at;

    if (format->read_entry(&other) != fs_is_directory(node) ||
        other.first_cluster != node->first_cluster)
        return false;
    if (node->directory || !fs_is_cluster(&tree->geometry, other.first_cluster))
        return true;
    if (format->same_birth(entry, &node->entry) &&
        (format->same_name(entry, &node->entry) || other.size_bytes >= node->size_bytes))
        return true;
    /* What was written before its own entry last changed is a header that it has patched. */
    return !extents_get(&tree->history.unclaimed,
                        fs_cluster_sector(&tree->geometry, other.first_cluster), &data_at) ||
           (data_at >= FS_FIRST_READING && data_at < node->changed_at);
}

static void update_child(struct fs_tree *tree, struct fs_node *child, const struct fs_slot *entry,
                         bool differs, uint64_t written_at)
{
    if (differs) {
        fs_node_change(tree, child,
                       tree->format->same_name(entry, &child->entry) ? FS_CHANGED_ENTRY
                                                                     : FS_CHANGED_PLACE);
        child->changed_at = max64(child->changed_at, written_at);
        fs_node_set_entry(tree, child, entry);
    }
    /* An entry that holds clusters by its length alone vouches for nothing by standing still. */
    if (differs || !tree->format->has_lengths)
        child->written_at = max64(child->written_at, written_at);
    else if (written_at > child->freed_at)
        child->freed_at = 0;
    tree->ownership_changed |= child->is_waiting;
}

void fs_listings_update(struct fs_tree *tree, struct fs_node *parent, uint32_t index,
                        const struct fs_slot *entry, bool differs, uint64_t written_at)
{
    struct fs_node *child = fs_tree_node(tree, parent->directory->children[index]);

    if (child && entry && is_same_node(tree, child, entry)) {
        update_child(tree, child, entry, differs, written_at);
        return;
    }
    if (child)
        fs_node_detach(tree, child);
    if (differs)
        fs_node_change(tree, parent, FS_CHANGED_SLOTS);
    if (entry)
        ARRAY_PUSH(&tree->arrivals, (struct fs_arrival){parent->id, index, written_at});
}

/* The node that an arriving entry is a new name for, if any. */
static struct fs_node *find_renamed(const struct fs_tree *tree, const struct fs_node *parent,
                                    const struct fs_slot *entry, uint64_t written_at)
{
    struct fs_node other = {.entry = *entry};
    uint64_t owner;

    tree->format->read_entry(&other);
    if (!extents_get(&tree->owners, other.first_cluster, &owner) || (uint32_t)owner != 0)
        return NULL;
    struct fs_node *node = fs_tree_node(tree, extent_tag(owner));
    if (node->id == FS_ROOT_ID || (node->parent && written_at <= node->changed_at) ||
        !is_same_node(tree, node, entry) || fs_node_is_above(tree, node, parent))
        return NULL;
    return node;
}

static void arrive(struct fs_tree *tree, struct fs_arrival arrival)
{
    struct fs_node *parent = fs_tree_node(tree, arrival.parent);
    struct fs_slot entry;

    /* After a failed read, the sector may have been read again. */
    if (parent->directory->children[arrival.slot] ||
        !tree->format->find_entry(parent->directory, arrival.slot, &entry))
        return;
    struct fs_node *node = find_renamed(tree, parent, &entry, arrival.written_at);
    if (!node) {
        node = fs_node_create(tree, &entry, arrival.written_at);
    } else if (node->parent) {
        /* The old name is still there. It gets a node of its own, which the newer one outranks. */
        fs_node_attach(tree, fs_node_create(tree, &node->entry, FS_WRITTEN_STALE),
                       fs_tree_node(tree, node->parent), node->slot);
    }
    node->written_at = node->changed_at = arrival.written_at;
    fs_node_attach(tree, node, parent, arrival.slot);
}

/* A format makes zeros of a sector that is no directory's. */
static void read_sector(struct fs_tree *tree, struct fs_node *node, uint32_t node_sector,
                        uint32_t sector, struct fs_slot *slots)
{
    bool is_blank = bytes_zero(slots->bytes, SECTOR_BYTES);
    uint64_t written_at = FS_WRITTEN_BEFORE;

    extents_get(&tree->history.unclaimed, sector, &written_at);
    tree->format->read_slots(tree, node, node_sector, slots, written_at);
    if (is_blank)
        extents_add(&tree->blank, sector, 1);
    else if (bytes_zero(slots->bytes, SECTOR_BYTES))
        extents_add(&tree->history.noise, sector, 1);
}

int fs_listings_read(struct fs_tree *tree)
{
    struct fs_slot slots[READ_SECTORS * FS_SECTOR_SLOTS];
    struct extent unread;

    while (!tree->trouble && extents_next(&tree->unread, 0, EXTENTS_END, &unread)) {
        struct fs_span span =
            fs_tree_span(tree, unread.start, unread.start + min32(unread.count, READ_SECTORS));
        int error = fs_is_directory(span.node)
                        ? source_read(&tree->source, slots, unread.start, span.count)
                        : 0;
        if (error)
            return error;
        for (uint32_t i = 0; fs_is_directory(span.node) && i < span.count; i++)
            read_sector(tree, span.node, span.node_sector + i, unread.start + i,
                        &slots[(size_t)i * FS_SECTOR_SLOTS]);
        extents_remove(&tree->unread, unread.start, span.count);
    }
    /* Only now is it known which names have left, and so which arrivals are renames. */
    for (size_t i = 0; i < tree->arrivals.count && !tree->trouble; i++)
        arrive(tree, tree->arrivals.items[i]);
    tree->arrivals.count = 0;
    return 0;
}

void fs_listings_retire(struct fs_tree *tree)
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
        node->is_unlisted = !node->parent && tree->format->lives_unlisted(node);
        if (node->is_unlisted)
            tree->unlisted.items[kept++] = *id;
        else if (!node->parent)
            fs_node_destroy(tree, node);
    }
    tree->unlisted.count = kept;
}
