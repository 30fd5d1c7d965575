/*
 * Encodes the card view. fs/common/format.h says what each of these does.
 *
 * A torn set would hide its file, so none straddles two sectors here, unless it is longer than one.
 * Each sector of a directory of the volume has two: one for the sets that lie within it, in their
 * places, and one for the set that straddles its end. The root has one more in front, for the
 * label, the tables and the hidden file. Every file has a chain, so that one link can end it early.
 */
#ifndef FATFTL_FS_EXFAT_VIEW_H
#define FATFTL_FS_EXFAT_VIEW_H

#include "fs/common/format.h"

uint32_t exfat_view_directory_bytes(const struct fs_tree *tree, uint32_t id);
void exfat_view_encode_directory(const struct fs_tree *tree, uint32_t id,
                                 const struct fs_showing *showing, void *bytes,
                                 uint32_t length_bytes, struct fs_label *label);
void exfat_view_unlist(uint8_t *sector, uint32_t offset);
void exfat_view_add_link_sectors(const struct fs_geometry *view, uint32_t cluster, uint32_t count,
                                 struct extents *sectors);
void exfat_view_encode_links(const struct fs_geometry *view, const struct extents *links,
                             bool is_all, uint32_t sector, uint32_t count, uint8_t *image);
bool exfat_view_makes_sense(const struct fs_geometry *view, uint32_t sector, const uint8_t *bytes);

#endif
