#include "fs/fat32/listings.h"

#include "fs/common/history.h"
#include "fs/common/listings.h"
#include "fs/common/nodes.h"
#include "fs/fat32/slot.h"

bool fat_node_is_false_directory(const struct fs_node *node)
{
    const struct fs_directory *directory = node->directory;

    return directory && directory->had_noise &&
           (directory->held == 0 || fat_slot_kind(&directory->slots[0]) != FAT_SLOT_DOT);
}

bool fat_listings_find_entry(const struct fs_directory *directory, uint32_t index,
                             struct fs_slot *entry)
{
    *entry = fat_slot_understood(directory, index);
    return fat_slot_kind(entry) == FAT_SLOT_FILE || fat_slot_kind(entry) == FAT_SLOT_DIRECTORY;
}

/* Linux can write the start of a long name well after the sector that has its entry. */
static void note_renamed(struct fs_tree *tree, const struct fs_directory *directory, uint32_t index)
{
    uint32_t end = min32(directory->held, index + FS_ENTRY_SLOTS);
    uint32_t entry = index;

    while (entry < end && fat_slot_kind(&directory->slots[entry]) == FAT_SLOT_LONG_NAME)
        entry++;
    if (entry < end && entry / FS_SECTOR_SLOTS > index / FS_SECTOR_SLOTS &&
        directory->children[entry])
        fs_node_change(tree, fs_tree_node(tree, directory->children[entry]), FS_CHANGED_PLACE);
}

static void update_slot(struct fs_tree *tree, struct fs_node *parent, uint32_t index,
                        const struct fs_slot *slot, uint64_t written_at)
{
    struct fs_slot *held = &parent->directory->slots[index];
    bool differs = memcmp(held, slot, sizeof *slot) != 0;
    struct fs_slot entry;

    *held = *slot;
    bool names_node = fat_listings_find_entry(parent->directory, index, &entry);
    fs_listings_update(tree, parent, index, names_node ? &entry : NULL, differs, written_at);
    if (differs)
        note_renamed(tree, parent->directory, index);
}

void fat_listings_read_slots(struct fs_tree *tree, struct fs_node *node, uint32_t node_sector,
                             struct fs_slot *slots, uint64_t written_at)
{
    uint32_t first = node_sector * FS_SECTOR_SLOTS;
    struct fat_sense sense = fat_slots_judge(slots, tree->geometry.cluster_end);

    fs_directory_set_odd(tree, node, first, FS_SECTOR_SLOTS, sense.is_noise);
    for (uint32_t i = 0; sense.odd >> i; i++)
        if (sense.odd >> i & 1)
            fs_directory_set_odd(tree, node, first + i, 1, true);
    /* A cluster can join a directory before the zeros that clear it arrive. */
    if (sense.is_noise) {
        memset(slots, 0, SECTOR_BYTES);
        node->directory->had_noise = true;
        tree->ownership_changed = true;
    }
    if (first >= node->directory->held) {
        if (fat_slots_used(slots, FS_SECTOR_SLOTS) == 0)
            return;
        fs_directory_hold(tree, node, first + FS_SECTOR_SLOTS);
    }
    for (uint32_t i = 0; i < FS_SECTOR_SLOTS; i++)
        update_slot(tree, node, first + i, &slots[i], written_at);
}

bool fat_listings_begin_directory(const struct fs_slot *slots, uint32_t cluster)
{
    return fat_slot_kind(&slots[0]) == FAT_SLOT_DOT && fat_slot_cluster(&slots[0]) == cluster &&
           fat_slot_kind(&slots[1]) == FAT_SLOT_DOTDOT;
}

bool fat_listings_lives_unlisted(const struct fs_node *node)
{
    return node->directory->held > 0 &&
           fat_listings_begin_directory(node->directory->slots, node->first_cluster);
}

static int examine(struct fs_tree *tree, uint32_t cluster, struct fs_node *holder)
{
    struct fs_slot slots[FS_SECTOR_SLOTS];
    int error = source_read(&tree->source, slots, fs_cluster_sector(&tree->geometry, cluster), 1);

    if (!error && fat_listings_begin_directory(slots, cluster)) {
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
