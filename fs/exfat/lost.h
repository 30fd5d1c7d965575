/* What is taken to have been in the sectors of a card that cannot be read any more. */
#ifndef FATFTL_FS_EXFAT_LOST_H
#define FATFTL_FS_EXFAT_LOST_H

#include "fs/exfat/own.h"

/*
 * If the root's first sector is lost, so are the entries of the bitmap and the up-case table. This
 * finds the two where formatters put them, once the FAT has been read.
 */
int exfat_lost_find_tables(struct fs_tree *tree);

/* Puts what that found, if anything, into the root's first sector. */
void exfat_lost_list_tables(const struct fs_tree *tree, struct fs_slot *slots);

/* Notes which of the clusters that these sectors of a bitmap at `start` tell of are unknown. */
void exfat_lost_note_bits(struct fs_tree *tree, uint32_t start, uint32_t sector, uint32_t count);

#endif
