/*
 * Encodes the card view as FAT32. A directory is the volume's own, slot for slot, with other
 * clusters and sizes. fs/common/format.h says what each of these does.
 */
#ifndef FATFTL_FS_FAT32_VIEW_H
#define FATFTL_FS_FAT32_VIEW_H

#include "fs/common/format.h"

uint32_t fat_view_directory_bytes(const struct fs_tree *tree, uint32_t id);
void fat_view_encode_directory(const struct fs_tree *tree, uint32_t id,
                               const struct fs_showing *showing, void *bytes, uint32_t length_bytes,
                               struct fs_label *label);
void fat_view_unlist(uint8_t *sector, uint32_t offset);
void fat_view_encode_links(const struct fs_geometry *view, const struct extents *links, bool is_all,
                           uint32_t sector, uint32_t count, uint8_t *image);
void fat_view_encode_boot(uint8_t *area, const struct fs_geometry *view,
                          const struct fs_label *label, uint32_t free_clusters);
bool fat_view_makes_sense(const struct fs_geometry *view, uint32_t sector, const uint8_t *bytes);

#endif
