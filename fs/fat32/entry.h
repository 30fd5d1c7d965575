/* Whole entries, with their long names: the operations of that name in fs/common/format.h. */
#ifndef FATFTL_FS_FAT32_ENTRY_H
#define FATFTL_FS_FAT32_ENTRY_H

#include "fs/common/format.h"

uint64_t fat_entry_hash(const struct fs_directory *directory, uint32_t index);
void fat_entry_copy(const struct fs_directory *from, uint32_t index, const uint16_t *name,
                    const struct fs_directory *into, struct fs_entry *copy);
void fat_entry_erase(struct fs_directory *directory, uint32_t index);

#endif
