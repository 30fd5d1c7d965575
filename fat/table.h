/*
 * A file allocation table, held as an extent map from cluster to link, so that a contiguous chain
 * costs two extents. A link is the next cluster or one of the marks below. The top four bits of an
 * entry are ignored.
 */
#ifndef FATFTL_FAT_TABLE_H
#define FATFTL_FAT_TABLE_H

#include "base/extents.h"
#include "fat/boot.h"

#define FAT_FREE 0U
#define FAT_NONSENSE 0x0FFFFFF6U /* stands for every value that is neither a cluster nor a mark */
#define FAT_BAD 0x0FFFFFF7U
#define FAT_END 0x0FFFFFFFU

#define FAT_LINK_MASK 0x0FFFFFFFU
#define FAT_SECTOR_LINKS (SECTOR_BYTES / 4)

/* The link that a stored entry stands for. */
uint32_t fat_link_decode(const struct fat_geometry *geometry, uint32_t entry);

/* The link of the first cluster in an extent of a table. */
uint32_t fat_link_of(struct extent extent);

uint32_t fat_table_get(const struct extents *table, uint32_t cluster);

/* Gives `count` clusters one mark, or links that count up from `link`. */
void fat_table_set(struct extents *table, uint32_t cluster, uint32_t count, uint32_t link);

/* Links up a chain, given as a map from index to cluster. */
void fat_table_set_chain(struct extents *table, const struct extents *chain);

/*
 * How many clusters of a chain lie in a row from `cluster`, and the link of the last of them.
 * A cluster that is free, bad or nonsense is in no chain.
 */
uint32_t fat_table_run(const struct extents *table, uint32_t cluster, uint32_t *link);

/* Stores the links of clusters [first, first + count) that are not free over `entries`. */
void fat_table_encode(const struct extents *table, uint32_t first, uint32_t count,
                      uint8_t *entries);

/* Stores the two entries that come before the first cluster. */
void fat_table_encode_head(uint8_t *entries);

/* How many sectors of a FAT hold entries of clusters. */
static inline uint32_t fat_table_sectors(const struct fat_geometry *geometry)
{
    return (uint32_t)divide_up(geometry->cluster_end, FAT_SECTOR_LINKS);
}

#endif
