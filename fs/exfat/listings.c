#include "fs/exfat/listings.h"

#include "fs/common/history.h"
#include "fs/common/listings.h"
#include "fs/common/nodes.h"
#include "fs/exfat/links.h"
#include "fs/exfat/lost.h"
#include "fs/exfat/set.h"

/* With this many slots of no known type, a sector holds something else. */
#define NOISE_SLOTS 4U

struct fs_node *exfat_node_create(struct fs_tree *tree, bool is_directory, uint32_t cluster,
                                  uint64_t length_bytes)
{
    struct exfat_set set = exfat_set_make("?", is_directory);

    exfat_set_point(&set, (struct exfat_stream){cluster, length_bytes, length_bytes,
                                                tree->nodes.count > FS_ROOT_ID});
    struct fs_slot digest = exfat_digest(&set);
    return fs_node_create(tree, &digest, FS_WRITTEN_BEFORE);
}

/* Half a set keeps its node but makes none, so a file leaves its old name only for a whole one. */
bool exfat_listings_find_entry(const struct fs_directory *directory, uint32_t index,
                               struct fs_slot *entry)
{
    if (exfat_set_state(directory, index) <
        (directory->children[index] ? EXFAT_SET_NAMELESS : EXFAT_SET_WHOLE))
        return false;
    struct exfat_set set = exfat_set_read(directory, index);
    *entry = exfat_digest(&set);
    return true;
}

static void update_set(struct fs_tree *tree, struct fs_node *node, uint32_t index,
                       uint64_t written_at)
{
    const struct fs_directory *directory = node->directory;
    const struct fs_node *child = fs_tree_node(tree, directory->children[index]);
    const char *objection = exfat_set_objection(directory, index);
    struct fs_slot entry;
    bool names_node = exfat_listings_find_entry(directory, index, &entry) &&
                      !(node->id == FS_ROOT_ID && exfat_set_is_hidden(directory, index));

    if (objection)
        tree->trouble = objection;
    /* Losing its name is the first half of its erasure, and must not outdate its new name. */
    if (child && exfat_set_state(directory, index) < EXFAT_SET_WHOLE)
        written_at = child->changed_at;
    if (child || names_node)
        fs_listings_update(
            tree, node, index, names_node ? &entry : NULL,
            !child || !names_node || memcmp(&entry, &child->entry, sizeof entry) != 0, written_at);
}

static bool is_noise(const struct fs_slot *slots)
{
    uint32_t odd = 0;

    for (uint32_t i = 0; i < FS_SECTOR_SLOTS; i++)
        odd += exfat_slot_is_odd(&slots[i]);
    return odd >= NOISE_SLOTS;
}

/* Whether the root's own entries, and not just its files, differ between two sectors. */
static bool changes_tables(const struct fs_slot *old, const struct fs_slot *new)
{
    for (uint32_t i = 0; i < FS_SECTOR_SLOTS; i++)
        if (old[i].bytes[0] != new[i].bytes[0] ||
            (new[i].bytes[0] < EXFAT_FILE &&memcmp(&old[i], &new[i], sizeof *old) != 0))
            return true;
    return false;
}

void exfat_listings_read_slots(struct fs_tree *tree, struct fs_node *node, uint32_t node_sector,
                               struct fs_slot *slots, uint64_t written_at)
{
    struct fs_directory *directory = node->directory;
    uint32_t first = node_sector * FS_SECTOR_SLOTS;

    if (node->id == FS_ROOT_ID && first == 0)
        exfat_lost_list_tables(tree, slots);
    /* A cluster can join a directory before the zeros that clear it arrive. */
    if (is_noise(slots)) {
        memset(slots, 0, SECTOR_BYTES);
        directory->had_noise = tree->ownership_changed = true;
    }
    if (first >= directory->held && bytes_zero((const uint8_t *)slots, SECTOR_BYTES))
        return;
    if (first >= directory->held)
        fs_directory_hold(tree, node, first + FS_SECTOR_SLOTS);
    if (node->id == FS_ROOT_ID && changes_tables(&directory->slots[first], slots)) {
        exfat_own(tree)->root_changed = true;
        fs_node_change(tree, node, FS_CHANGED_SLOTS);
    }
    memcpy(&directory->slots[first], slots, SECTOR_BYTES);
    for (uint32_t index = first - min32(first, EXFAT_SET_SLOTS); index < first + FS_SECTOR_SLOTS;
         index++)
        if (index >= first || index + exfat_set_reach(directory, index) > first)
            update_set(tree, node, index, written_at);
    /* It may be full now. */
    if ((node_sector + 1) % tree->geometry.cluster_sectors == 0)
        fs_node_queue_walk(tree, node, (node_sector + 1) / tree->geometry.cluster_sectors);
}

bool exfat_listings_lives_unlisted(const struct fs_node *node)
{
    for (uint32_t index = 0; index < node->directory->held; index++)
        if (node->directory->children[index])
            return true;
    return false;
}

/* Looks at a cluster and, since a directory may have many, at those that the FAT leads on to. */
static int vet(struct fs_tree *tree, uint32_t cluster)
{
    struct exfat_own *own = exfat_own(tree);
    struct fs_slot slots[FS_SECTOR_SLOTS];

    do {
        uint32_t sector = fs_cluster_sector(&tree->geometry, cluster);
        uint64_t filled_at = FS_WRITTEN_BEFORE;
        int error = source_read(&tree->source, slots, sector, 1);
        if (error)
            return error;
        extents_get(&tree->history.unclaimed, sector, &filled_at);
        if (bytes_zero(slots->bytes, sizeof slots))
            filled_at = EXFAT_ZEROS;
        else if (!exfat_slots_begin_cluster(slots))
            filled_at = EXFAT_NOISE;
        extents_set(&own->vetted, cluster, 1, filled_at);
        cluster = filled_at == EXFAT_ZEROS || filled_at == EXFAT_NOISE
                      ? 0
                      : fs_links_get(&own->links, cluster);
    } while (fs_is_cluster(&tree->geometry, cluster) && !extents_overlap(&own->vetted, cluster, 1));
    return 0;
}

static void walk_growing(struct fs_tree *tree)
{
    struct extents growing = extents_take(&exfat_own(tree)->growing);

    EXTENTS_ALL (ids, &growing)
        for (uint32_t id = ids.start; id < extent_end(ids); id++)
            if (fs_is_directory(fs_tree_node(tree, id)))
                fs_node_queue_walk(tree, fs_tree_node(tree, id), 1);
    extents_clear(&growing);
}

int exfat_listings_discover(struct fs_tree *tree)
{
    struct exfat_own *own = exfat_own(tree);
    int error = own->root_changed ? exfat_links_reserve(tree) : 0;
    struct extent next;

    own->root_changed = error != 0;
    if (tree->suspects.count > 0 || own->unvetted.count > 0)
        walk_growing(tree);
    extents_clear(&tree->suspects);
    while (!error && extents_next(&own->unvetted, 0, EXTENTS_END, &next)) {
        error = vet(tree, next.start);
        extents_remove(&own->unvetted, next.start, !error);
    }
    return error;
}
