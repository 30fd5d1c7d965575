/* The 32-byte slots that directories are made of. */
#ifndef FATFTL_FS_FAT32_SLOT_H
#define FATFTL_FS_FAT32_SLOT_H

#include "fs/common/tree.h"

#define FAT_MAX_SLOTS 65536U
#define FAT_SHORT_NAME_BYTES 11
#define FAT_DELETED 0xE5U

enum fat_slot_kind {
    FAT_SLOT_EMPTY, /* the end of the directory, to a reader that follows the specification */
    FAT_SLOT_DELETED,
    FAT_SLOT_LONG_NAME,
    FAT_SLOT_LABEL,
    FAT_SLOT_DOT,
    FAT_SLOT_DOTDOT,
    FAT_SLOT_FILE,
    FAT_SLOT_DIRECTORY,
};

enum fat_slot_kind fat_slot_kind(const struct fs_slot *slot);
uint32_t fat_slot_cluster(const struct fs_slot *slot);
uint32_t fat_slot_size(const struct fs_slot *slot);
void fat_slot_point(struct fs_slot *slot, uint32_t cluster, uint32_t size_bytes);

/* A new slot. `name` is the 11 bytes of a short name. */
struct fs_slot fat_slot_make(const char *name, bool is_directory, uint32_t cluster,
                             uint32_t size_bytes);

bool fat_slot_same_name(const struct fs_slot *a, const struct fs_slot *b);
bool fat_slot_same_birth(const struct fs_slot *a, const struct fs_slot *b);

/* A number that is higher for an entry that says it was made later. */
uint64_t fat_slot_birth(const struct fs_slot *slot);

/* What can be understood of a sector of a directory. */
struct fat_sense {
    uint16_t odd;  /* a bit for each slot that cannot be */
    bool is_noise; /* they outnumber the rest, and nothing shows that it was written as a directory
                    */
};

/* A slot is odd only if several fields are impossible. An illegal name is not enough. */
struct fat_sense fat_slots_judge(const struct fs_slot *sector, uint32_t cluster_end);

/* A slot of a directory, or a deleted one in place of an odd one. */
struct fs_slot fat_slot_understood(const struct fs_directory *directory, uint32_t index);

/* Of its short name, as the pieces of its long one carry it. */
uint8_t fat_slot_checksum(const struct fs_slot *slot);

/* How many slots before the entry at `index` make its long name; 0 unless the name is whole. */
uint32_t fat_slots_count_pieces(const struct fs_slot *slots, uint32_t index);

/* The name of the entry at `index`, long if it has one, as valid UTF-8. */
void fat_slots_name(const struct fs_slot *slots, uint32_t index, char name[FS_NAME_BYTES]);

/* The number of slots up to the last that is not empty. */
uint32_t fat_slots_used(const struct fs_slot *slots, uint32_t count);

/*
 * Marks as deleted the empty slots before the last used one and the pieces of long names that lead
 * to no entry. Returns how many it changed.
 */
uint32_t fat_slots_tidy(struct fs_slot *slots, uint32_t count);

/* Sets "." and ".." of a directory other than the root. A `parent` that is the root is 0. */
void fat_slots_point_dots(struct fs_slot *slots, uint32_t own_cluster, uint32_t parent_cluster);

/* How many of a directory's first slots are for "." and "..". */
static inline uint32_t fat_count_dots(uint32_t id)
{
    return id == FS_ROOT_ID ? 0 : 2;
}

/* The root directory's label, or null. */
const uint8_t *fat_slots_label(const struct fs_slot *slots, uint32_t count);

#endif
