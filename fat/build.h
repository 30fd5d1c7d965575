/* Makes a FAT32 filesystem: an empty one, or one with the files of another. */
#ifndef FATFTL_FAT_BUILD_H
#define FATFTL_FAT_BUILD_H

#include "fat/edits.h"
#include "fat/tree.h"

/*
 * Lays a filesystem out. The caller sets start, sectors, sector_scale, cluster_sectors, fat_count
 * and serial. The FAT and the data area begin on multiples of `align_sectors` where there is room.
 * False if it is too small to hold a root directory.
 */
bool fat_build_geometry(struct fat_geometry *geometry, uint32_t align_sectors);

/* The clusters that a copy of `model` needs. */
uint32_t fat_build_clusters(const struct fat_tree *model);

/*
 * Writes the filesystem into `edits` of a blank disk, with an MBR unless it starts at sector 0.
 * If `model` is not null it must be consistent, fit, and have the same cluster size. Its
 * directories are copied; its files get chains, and `files` maps their sectors to the model's.
 */
void fat_build(const struct fat_geometry *geometry, const struct fat_tree *model,
               struct fat_edits *edits, struct extents *files);

#endif
