#include "fs/fat32/entry.h"

#include <stdio.h>
#include <xxhash.h>

#include "fs/fat32/fields.h"
#include "fs/fat32/slot.h"

uint64_t fat_entry_hash(const struct fs_directory *directory, uint32_t index)
{
    struct fs_slot slot = directory->slots[index];

    memset(slot.bytes, 0, FAT_SHORT_NAME_BYTES);
    slot.bytes[SLOT_CASE] = 0;
    /* Windows sets this bit on a rename, and older Linux that time. */
    slot.bytes[SLOT_ATTRIBUTES] |= ATTRIBUTE_ARCHIVE;
    memset(slot.bytes + SLOT_BIRTH, 0, SLOT_BIRTH_BYTES);
    store16(slot.bytes + SLOT_READ_DATE, 0);
    fat_slot_point(&slot, 0, 0);
    return XXH3_64bits(slot.bytes, sizeof slot.bytes);
}

static bool is_taken(const struct fs_directory *directory, const struct fs_slot *slot)
{
    for (uint32_t i = 0; i < directory->held; i++)
        if (directory->children[i] && fat_slot_same_name(&directory->slots[i], slot))
            return true;
    return false;
}

/* As Windows does: the name's first letter, a number and "~1". The extension stays. */
static void find_free_alias(const struct fs_directory *directory, struct fs_slot *slot)
{
    uint32_t number = (uint32_t)XXH3_64bits(slot->bytes, sizeof slot->bytes);

    do {
        char text[8];
        (void)snprintf(text, sizeof text, "%05X~1", number++ & 0xFFFFFU);
        memcpy(slot->bytes + 1, text, sizeof text - 1);
    } while (is_taken(directory, slot));
}

/* Returns how many pieces it takes. The last of them comes first. */
static uint32_t spell(struct fs_slot *pieces, const uint16_t *name)
{
    uint32_t length = 0;

    while (name[length])
        length++;
    uint32_t count = (uint32_t)divide_up(length, PIECE_UNITS);
    for (uint32_t i = 0; i < count * PIECE_UNITS; i++) {
        uint32_t number = i / PIECE_UNITS + 1;
        uint8_t *piece = pieces[count - number].bytes;
        piece[0] = (uint8_t)(number | (number == count ? PIECE_LAST : 0));
        piece[SLOT_ATTRIBUTES] = ATTRIBUTES_LONG_NAME;
        store16(piece + fat_piece_offset(i % PIECE_UNITS), i <= length ? name[i] : 0xFFFF);
    }
    return count;
}

/* A short name that must give way lives on as a long one. */
static uint32_t spell_short_name(struct fs_slot *pieces, const struct fs_slot *slot)
{
    uint16_t units[FAT_SHORT_NAME_BYTES + 2] = {0};
    char name[FS_NAME_BYTES];

    fat_slots_name(slot, 0, name);
    for (size_t i = 0; i <= FAT_SHORT_NAME_BYTES && name[i]; i++)
        units[i] = (uint8_t)name[i] < 0x80 ? (uint8_t)name[i] : '_';
    return spell(pieces, units);
}

void fat_entry_copy(const struct fs_directory *from, uint32_t index, const uint16_t *name,
                    const struct fs_directory *into, struct fs_entry *copy)
{
    struct fs_slot slot = from->slots[index];
    bool needs_alias = name || is_taken(into, &slot);
    uint32_t pieces = name ? spell(copy->slots, name) : fat_slots_count_pieces(from->slots, index);

    if (!name)
        memcpy(copy->slots, &from->slots[index - pieces], pieces * sizeof slot);
    if (needs_alias && pieces == 0)
        pieces = spell_short_name(copy->slots, &slot);
    if (needs_alias) {
        slot.bytes[SLOT_CASE] = 0;
        find_free_alias(into, &slot);
    }
    for (uint32_t i = 0; i < pieces; i++)
        copy->slots[i].bytes[PIECE_CHECKSUM] = fat_slot_checksum(&slot);
    copy->slots[pieces] = slot;
    copy->own = pieces;
    copy->count = pieces + 1;
}

void fat_entry_erase(struct fs_directory *directory, uint32_t index)
{
    for (uint32_t i = index - fat_slots_count_pieces(directory->slots, index); i <= index; i++)
        directory->slots[i].bytes[0] = FAT_DELETED;
}
