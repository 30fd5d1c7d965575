/* The 32-byte slots that directories are made of. */
#ifndef FATFTL_FAT_SLOT_H
#define FATFTL_FAT_SLOT_H

#include "base/bytes.h"

#define FAT_SLOT_BYTES 32U
#define FAT_SECTOR_SLOTS (SECTOR_BYTES / FAT_SLOT_BYTES)
#define FAT_MAX_SLOTS 65536U
#define FAT_SHORT_NAME_BYTES 11
#define FAT_DELETED 0xE5U

/* Room for any name in UTF-8, with its terminator. */
#define FAT_NAME_BYTES 784

struct fat_slot {
    uint8_t bytes[FAT_SLOT_BYTES];
};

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

enum fat_slot_kind fat_slot_kind(const struct fat_slot *slot);
uint32_t fat_slot_cluster(const struct fat_slot *slot);
uint32_t fat_slot_size(const struct fat_slot *slot);
void fat_slot_point(struct fat_slot *slot, uint32_t cluster, uint32_t size_bytes);

/* A new slot. `name` is the 11 bytes of a short name. */
struct fat_slot fat_slot_make(const char *name, bool is_directory, uint32_t cluster,
                              uint32_t size_bytes);

bool fat_slot_same_name(const struct fat_slot *a, const struct fat_slot *b);
bool fat_slot_same_birth(const struct fat_slot *a, const struct fat_slot *b);

/* Whether a sector holds something other than slots, judging by half of those in use. */
bool fat_slots_are_noise(const struct fat_slot *sector);

/* The name of the entry at `index`, long if it has one, as valid UTF-8. */
void fat_slots_name(const struct fat_slot *slots, uint32_t index, char name[FAT_NAME_BYTES]);

/* The number of slots up to the last that is not empty. */
uint32_t fat_slots_used(const struct fat_slot *slots, uint32_t count);

/*
 * Marks as deleted the empty slots before the last used one and the pieces of long names that lead
 * to no entry. Returns how many it changed.
 */
uint32_t fat_slots_tidy(struct fat_slot *slots, uint32_t count);

/* Sets "." and ".." of a directory other than the root. A `parent` that is the root is 0. */
void fat_slots_point_dots(struct fat_slot *slots, uint32_t own_cluster, uint32_t parent_cluster);

/* The root directory's label, or null. */
const uint8_t *fat_slots_label(const struct fat_slot *slots, uint32_t count);

#endif
