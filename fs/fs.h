/*
 * What the engine needs of a filesystem, in files, extents and sectors. Nothing here does I/O.
 *
 *   common/geometry.h  where its parts lie, and the arithmetic of clusters
 *   common/tree.h      a live model: which file each sector is in, and what has changed
 *   common/follow.h    keeps it in step with the writes to the disk
 *   common/history.h   which bytes belong to deleted files
 *   common/graft.h     moves nodes from one tree to another, for a build
 *   common/format.h    the operations that differ: lay out, build, mend, encode the card view
 *   allocation.h       the card view's chains, and the safe order in which to change them
 *   disk.h             partition tables
 *
 * A new filesystem is a folder beside fat32/ that fills in a struct fs_format, a kind in
 * common/geometry.h, and a line in fs.c.
 */
#ifndef FATFTL_FS_FS_H
#define FATFTL_FS_FS_H

#include "fs/common/follow.h"
#include "fs/common/graft.h"
#include "fs/common/history.h"
#include "fs/common/paths.h"
#include "fs/common/saved_history.h"

const struct fs_format *fs_format_of(enum fs_kind kind);

/* Reads a boot sector of any kind, found at `start`. False unless it fits in `disk_sectors`. */
bool fs_decode_boot(const uint8_t *sector, uint32_t start, uint32_t disk_sectors,
                    struct fs_geometry *geometry);

/* Whether every reader takes it for what it is. */
bool fs_is_portable(const struct fs_geometry *geometry);

/* Whether a formatter might choose clusters as large as these. */
bool fs_is_customary(const struct fs_geometry *geometry);

/* How many clusters in a row a card view's own tables take. */
uint32_t fs_count_tables(const struct fs_geometry *view);

/* As fs_tree_open, in the geometry's format. */
int fs_open(struct fs_tree **opened, const struct sector_source *source,
            const struct fs_geometry *geometry);

/* Of what its directory says of a node, as fs_format.hash_entry takes it. */
uint64_t fs_listing_hash(const struct fs_tree *tree, const struct fs_node *node);

#endif
