/*
 * Which clusters are allocated, and in which chains: an extent map from cluster to link, so that a
 * contiguous chain costs two extents. A link is the next cluster or one of the marks below. A
 * filesystem that keeps this in another form, such as a bitmap, translates.
 */
#ifndef FATFTL_FS_COMMON_LINKS_H
#define FATFTL_FS_COMMON_LINKS_H

#include "base/extents.h"
#include "fs/common/geometry.h"

#define FS_LINK_FREE 0U
#define FS_LINK_NONSENSE                                                                           \
    0x0FFFFFF6U /* stands for every value that is neither a cluster nor a mark */
#define FS_LINK_BAD 0x0FFFFFF7U
#define FS_LINK_END 0x0FFFFFFFU

/* The link of the first cluster in an extent of a table. */
uint32_t fs_link_of(struct extent extent);

uint32_t fs_links_get(const struct extents *table, uint32_t cluster);

/* Gives `count` clusters one mark, or links that count up from `link`. */
void fs_links_set(struct extents *table, uint32_t cluster, uint32_t count, uint32_t link);

/* Links up a chain of clusters in a row. */
void fs_links_set_row(struct extents *table, uint32_t first, uint32_t count);

/* Links up a chain, given as a map from index to cluster. */
void fs_links_set_chain(struct extents *table, const struct extents *chain);

/*
 * How many clusters of a chain lie in a row from `cluster`, and the link of the last of them.
 * A cluster that is free, bad or nonsense is in no chain.
 */
uint32_t fs_links_run(const struct extents *table, uint32_t cluster, uint32_t *link);

/* Adds the sectors of the first FAT that hold these clusters' links. */
void fs_add_table_sectors(const struct fs_geometry *geometry, uint32_t cluster, uint32_t count,
                          struct extents *sectors);

#endif
