/*
 * What a filesystem must supply: one table of operations, none of which does I/O of its own.
 *
 * The engine uses the first four groups. The last is for fs/common/, which holds the logic that
 * does not depend on the bytes.
 */
#ifndef FATFTL_FS_COMMON_FORMAT_H
#define FATFTL_FS_COMMON_FORMAT_H

#include "fs/common/mending.h"
#include "fs/common/showing.h"

#define FS_FREE_UNKNOWN UINT32_MAX

/* A volume's name, in its format's own bytes. All zeros is none. */
struct fs_label {
    uint8_t length_bytes;
    uint8_t bytes[31];
};

/* The most UTF-16 units of a name, and the most slots of an entry with its name. */
#define FS_NAME_UNITS 255U
#define FS_ENTRY_SLOTS 21U

struct fs_entry {
    struct fs_slot slots[FS_ENTRY_SLOTS];
    uint32_t count;
    uint32_t own; /* the one that a node is listed at */
};

struct fs_format {
    const char *name;
    uint64_t most_file_bytes;
    uint32_t most_cluster_sectors;
    uint32_t usual_cluster_sectors; /* the most that formatters choose */
    uint8_t partition_type;         /* in an MBR */
    uint32_t portable_clusters;     /* with this many or fewer, some readers take it for another */

    /* Geometry. */

    /* Reads a boot sector found at `start`. False unless it fits in `disk_sectors`. */
    bool (*decode_boot)(const uint8_t *sector, uint32_t start, uint32_t disk_sectors,
                        struct fs_geometry *geometry);
    /* Whether a sound boot sector can be that of a card view. */
    bool (*may_be_view)(const uint8_t *sector);
    /* Fills in what follows from the rest: the data area, the clusters and the backups. */
    void (*complete_geometry)(struct fs_geometry *geometry);
    uint32_t boot_sectors;  /* the boot area with its backups, in the filesystem's own sectors */
    uint32_t most_reserved; /* before the table, likewise */
    /* The sectors of a table for this many clusters, or for as many as there can be. */
    uint32_t (*table_sectors)(uint32_t clusters);

    /* Whole filesystems. */

    /*
     * Lays a filesystem out. The caller sets kind, start, sectors, sector_scale, cluster_sectors,
     * fat_count and serial. The data area begins on a multiple of `align_sectors` where there is
     * room. False if it is too small to hold a root directory.
     */
    bool (*plan_geometry)(struct fs_geometry *geometry, uint32_t align_sectors);
    /* The clusters that a copy of `model` needs. */
    uint32_t (*count_clusters)(const struct fs_geometry *geometry, const struct fs_tree *model);
    /*
     * Writes the filesystem into `edits` of a blank disk. If `model` is not null it must be
     * consistent, fit, and have the same cluster size. Its directories are copied, in order; its
     * files get chains, and `files` maps their sectors to the model's.
     */
    void (*build)(const struct fs_geometry *geometry, const struct fs_tree *model,
                  struct edits *edits, struct extents *files);
    /* Leaves the tree good only for saving its history and closing. The caller frees the edits. */
    int (*mend)(struct fs_tree *tree, struct fs_mending *mending);
    /*
     * May be null. Before the mending of a disk with no history: edits that make files whole
     * where mending would split them.
     */
    int (*rescue)(const struct fs_format *format, const struct sector_source *disk,
                  const struct fs_geometry *geometry, struct fs_mending *mending);

    /* Whole entries, for graft.h. `index` is where a node is listed. */

    uint32_t dot_slots; /* that a directory other than the root begins with */
    /* Of its attributes and time of writing: what neither reading nor renaming changes. */
    uint64_t (*hash_entry)(const struct fs_directory *directory, uint32_t index);
    /* Fills a zeroed `copy`, fit to go `into` another. `name` ends with a 0; null keeps its own. */
    void (*copy_entry)(const struct fs_directory *from, uint32_t index, const uint16_t *name,
                       const struct fs_directory *into, struct fs_entry *copy);
    void (*erase_entry)(struct fs_directory *directory, uint32_t index);

    /* The card view: `tree` with other clusters and sizes. A null tree has only an empty root. */

    /*
     * How many clusters in a row its own tables take, from `tables_cluster`. Unless `links` is
     * null, it chains them there. Null if it has none.
     */
    uint32_t (*chain_tables)(const struct fs_geometry *view, struct extents *links);
    /* Chains a tree's reserved clusters as its disk does. Null if it has none. */
    void (*chain_reserved)(const struct fs_tree *tree, struct extents *links);
    uint32_t (*directory_bytes)(const struct fs_tree *tree, uint32_t id);
    /* Encodes the first `length_bytes` of a directory over zeros. The root sets `label`. */
    void (*encode_directory)(const struct fs_tree *tree, uint32_t id,
                             const struct fs_showing *showing, void *bytes, uint32_t length_bytes,
                             struct fs_label *label);
    /* Takes out the entry at an offset that `listed` was told, with one sector's change. */
    void (*unlist)(uint8_t *sector, uint32_t offset);
    /* Adds the sectors that record whether these clusters are allocated, and their links. */
    void (*add_link_sectors)(const struct fs_geometry *view, uint32_t cluster, uint32_t count,
                             struct extents *sectors);
    /*
     * Encodes `links` over those of `count` sectors that record links. Other clusters become free
     * if `is_all`, and else stay as the image has them.
     */
    void (*encode_links)(const struct fs_geometry *view, const struct extents *links, bool is_all,
                         uint32_t sector, uint32_t count, uint8_t *image);
    /* Over the boot area as it is, or over zeros. */
    void (*encode_boot)(uint8_t *area, const struct fs_geometry *view, const struct fs_label *label,
                        uint32_t free_clusters);
    /* Whether a driver could have written these bytes to a sector of the table or a directory. */
    bool (*makes_sense)(const struct fs_geometry *view, uint32_t sector, const uint8_t *bytes);

    /* Following. */

    uint32_t most_directory_slots;
    bool has_lengths; /* an entry's size, and no end mark, says how many clusters it has */
    /* Makes the root's node, and reads all links. */
    int (*begin)(struct fs_tree *tree);
    /* Frees `tree->own`. May be null. */
    void (*end)(struct fs_tree *tree);
    /* Reads the links among `tree->written`. */
    int (*read_links)(struct fs_tree *tree);
    /* The sector whose write frees a cluster. */
    uint32_t (*allocation_sector)(const struct fs_tree *tree, uint32_t cluster);
    /* Takes in one sector of a directory, and tells fs_listings_update of each entry in it. */
    void (*read_slots)(struct fs_tree *tree, struct fs_node *node, uint32_t node_sector,
                       struct fs_slot *slots, uint64_t written_at);
    /* Gives the slot that a node keeps of the entry at `index`. False if that names no node. */
    bool (*find_entry)(const struct fs_directory *directory, uint32_t index, struct fs_slot *entry);
    /* Of two such slots. */
    bool (*same_name)(const struct fs_slot *a, const struct fs_slot *b);
    bool (*same_birth)(const struct fs_slot *a, const struct fs_slot *b);
    /* Whether a directory that has lost its name is kept, since another may be on its way. */
    bool (*lives_unlisted)(const struct fs_node *node);
    /* Looks among `tree->suspects` for directories that no other lists. */
    int (*discover_listings)(struct fs_tree *tree);
    /* Sets a node's size and first cluster from its entry. True for a directory's entry. */
    bool (*read_entry)(struct fs_node *node);
    /* How many clusters in a row, from `*cluster`, a node wants at `index`; or 0 and why not. */
    uint32_t (*next_run)(struct fs_tree *tree, struct fs_node *node, uint32_t index,
                         uint32_t *cluster, enum fs_stop *stop);
    /* Whether a node's next clusters are its own, though `held` (of `owners`) says otherwise. */
    bool (*contest)(const struct fs_tree *tree, struct fs_node *node, struct fs_node *holder,
                    struct extent held);
    /* The first cluster of the parent that a directory itself names, or 0. */
    uint32_t (*named_parent)(const struct fs_directory *directory);
    /* The name of the entry at `index`, as valid UTF-8. */
    void (*name_entry)(const struct fs_directory *directory, uint32_t index,
                       char name[FS_NAME_BYTES]);
};

#endif
