#include "fs/fat32/slot.h"

#include "fs/common/names.h"
#include "fs/fat32/fields.h"

enum fat_slot_kind fat_slot_kind(const struct fs_slot *slot)
{
    uint8_t attributes = slot->bytes[SLOT_ATTRIBUTES];

    if (slot->bytes[0] == 0)
        return FAT_SLOT_EMPTY;
    if (slot->bytes[0] == FAT_DELETED)
        return FAT_SLOT_DELETED;
    if ((attributes & ATTRIBUTES_DEFINED) == ATTRIBUTES_LONG_NAME)
        return FAT_SLOT_LONG_NAME;
    if (attributes & ATTRIBUTE_LABEL)
        return FAT_SLOT_LABEL;
    if (memcmp(slot->bytes, ".          ", FAT_SHORT_NAME_BYTES) == 0)
        return FAT_SLOT_DOT;
    if (memcmp(slot->bytes, "..         ", FAT_SHORT_NAME_BYTES) == 0)
        return FAT_SLOT_DOTDOT;
    return attributes & ATTRIBUTE_DIRECTORY ? FAT_SLOT_DIRECTORY : FAT_SLOT_FILE;
}

uint32_t fat_slot_cluster(const struct fs_slot *slot)
{
    return (uint32_t)load16(slot->bytes + SLOT_CLUSTER_HIGH) << 16 |
           load16(slot->bytes + SLOT_CLUSTER_LOW);
}

uint32_t fat_slot_size(const struct fs_slot *slot)
{
    return load32(slot->bytes + SLOT_SIZE);
}

void fat_slot_point(struct fs_slot *slot, uint32_t cluster, uint32_t size_bytes)
{
    store16(slot->bytes + SLOT_CLUSTER_HIGH, cluster >> 16);
    store16(slot->bytes + SLOT_CLUSTER_LOW, cluster);
    store32(slot->bytes + SLOT_SIZE, size_bytes);
}

struct fs_slot fat_slot_make(const char *name, bool is_directory, uint32_t cluster,
                             uint32_t size_bytes)
{
    struct fs_slot slot = {0};

    memcpy(slot.bytes, name, FAT_SHORT_NAME_BYTES);
    slot.bytes[SLOT_ATTRIBUTES] = is_directory ? ATTRIBUTE_DIRECTORY : ATTRIBUTE_ARCHIVE;
    store16(slot.bytes + SLOT_BIRTH_DATE, FIRST_DATE);
    store16(slot.bytes + SLOT_WRITE_DATE, FIRST_DATE);
    fat_slot_point(&slot, cluster, size_bytes);
    return slot;
}

bool fat_slot_same_name(const struct fs_slot *a, const struct fs_slot *b)
{
    return memcmp(a->bytes, b->bytes, FAT_SHORT_NAME_BYTES) == 0;
}

bool fat_slot_same_birth(const struct fs_slot *a, const struct fs_slot *b)
{
    return memcmp(a->bytes + SLOT_BIRTH, b->bytes + SLOT_BIRTH, SLOT_BIRTH_BYTES) == 0;
}

uint64_t fat_slot_birth(const struct fs_slot *slot)
{
    return (uint64_t)load32(slot->bytes + SLOT_BIRTH_TIME) << 8 | slot->bytes[SLOT_BIRTH];
}

/* Zero is what a device without a clock writes. */
static bool is_date(uint16_t date)
{
    return date == 0 || ((date >> 5 & 0xF) - 1U < 12 && (date & 0x1F) > 0);
}

static bool is_time(uint16_t time)
{
    return time >> 11 < 24 && (time >> 5 & 0x3F) < 60 && (time & 0x1F) < 30;
}

static bool has_sound_times(const uint8_t *bytes)
{
    return bytes[SLOT_BIRTH] < 200 && is_time(load16(bytes + SLOT_BIRTH_TIME)) &&
           is_date(load16(bytes + SLOT_BIRTH_DATE)) && is_date(load16(bytes + SLOT_READ_DATE)) &&
           is_time(load16(bytes + SLOT_WRITE_TIME)) && is_date(load16(bytes + SLOT_WRITE_DATE));
}

static bool has_control_character(const uint8_t *name)
{
    for (size_t i = name[0] == ESCAPED_E5; i < FAT_SHORT_NAME_BYTES; i++)
        if (name[i] < ' ')
            return true;
    return false;
}

/* Chance seldom gives a cluster of this volume, or an empty file. */
static bool points_soundly(const struct fs_slot *slot, uint32_t cluster_end)
{
    uint32_t cluster = fat_slot_cluster(slot);

    return cluster ? cluster >= FS_FIRST_CLUSTER && cluster < cluster_end
                   : fat_slot_size(slot) == 0;
}

static unsigned count_impossible_fields(const struct fs_slot *slot, uint32_t cluster_end)
{
    const uint8_t *bytes = slot->bytes;
    unsigned count = bytes[SLOT_ATTRIBUTES] > ATTRIBUTES_DEFINED;

    if (fat_slot_kind(slot) == FAT_SLOT_LONG_NAME)
        return count + ((bytes[0] & ~PIECE_LAST) > MAX_PIECES) + (bytes[SLOT_CASE] != 0) +
               (load16(bytes + SLOT_CLUSTER_LOW) != 0);
    return count + has_control_character(bytes) + ((bytes[SLOT_CASE] & ~CASE_DEFINED) != 0) +
           !has_sound_times(bytes) + !points_soundly(slot, cluster_end);
}

/*
 * How many impossible fields an entry may have. Zeros point soundly too, but speak for nothing: the
 * end of a deleted file looks so, in a cluster that joins a directory before it is cleared.
 */
static unsigned count_forgiven_fields(const struct fs_slot *slot, uint32_t cluster_end)
{
    enum fat_slot_kind kind = fat_slot_kind(slot);

    if (kind != FAT_SLOT_DOTDOT &&
        bytes_zero(slot->bytes + SLOT_CLUSTER_HIGH, FS_SLOT_BYTES - SLOT_CLUSTER_HIGH))
        return 0;
    return 1U + (kind != FAT_SLOT_LONG_NAME && points_soundly(slot, cluster_end));
}

struct fat_sense fat_slots_judge(const struct fs_slot *sector, uint32_t cluster_end)
{
    struct fat_sense sense = {0};
    bool has_flawless = false;
    int balance = 0;

    for (uint32_t i = 0; i < FS_SECTOR_SLOTS; i++) {
        enum fat_slot_kind kind = fat_slot_kind(&sector[i]);
        if (kind == FAT_SLOT_EMPTY || kind == FAT_SLOT_DELETED)
            continue;
        unsigned count = count_impossible_fields(&sector[i], cluster_end);
        bool is_odd = count > count_forgiven_fields(&sector[i], cluster_end);
        sense.odd |= (uint16_t)((is_odd ? 1U : 0) << i);
        has_flawless |= count == 0;
        balance += is_odd ? 1 : -1;
    }
    sense.is_noise = balance > 0 && !has_flawless;
    return sense;
}

struct fs_slot fat_slot_understood(const struct fs_directory *directory, uint32_t index)
{
    if (directory->odd.count > 0 && extents_overlap(&directory->odd, index, 1))
        return (struct fs_slot){{FAT_DELETED}};
    return directory->slots[index];
}

uint8_t fat_slot_checksum(const struct fs_slot *slot)
{
    uint8_t checksum = 0;

    for (size_t i = 0; i < FAT_SHORT_NAME_BYTES; i++)
        checksum = (uint8_t)((checksum >> 1 | checksum << 7) + slot->bytes[i]);
    return checksum;
}

uint32_t fat_slots_count_pieces(const struct fs_slot *slots, uint32_t index)
{
    uint8_t checksum = fat_slot_checksum(&slots[index]);

    for (uint32_t number = 1; number <= min32(index, MAX_PIECES); number++) {
        const struct fs_slot *piece = &slots[index - number];
        if (fat_slot_kind(piece) != FAT_SLOT_LONG_NAME ||
            piece->bytes[PIECE_CHECKSUM] != checksum ||
            (piece->bytes[0] | PIECE_LAST) != (number | PIECE_LAST))
            break;
        if (piece->bytes[0] & PIECE_LAST)
            return number;
    }
    return 0;
}

static char *put_long_name(char *out, const struct fs_slot *entry, uint32_t pieces)
{
    uint16_t units[MAX_PIECES * PIECE_UNITS + 1] = {0};

    for (uint32_t i = 0; i < pieces * PIECE_UNITS; i++)
        units[i] = load16((entry - 1 - i / PIECE_UNITS)->bytes + fat_piece_offset(i % PIECE_UNITS));
    return fs_put_utf16(out, units);
}

/* The volume does not say which code page its short names use, so only ASCII is decoded. */
static char *put_short_part(char *out, const uint8_t *part, size_t length)
{
    while (length > 0 && part[length - 1] == ' ')
        length--;
    for (size_t i = 0; i < length; i++)
        out =
            fs_put_utf8(out, part[i] >= ' ' && part[i] < 0x7F ? part[i] : FS_REPLACEMENT_CHARACTER);
    return out;
}

void fat_slots_name(const struct fs_slot *slots, uint32_t index, char name[FS_NAME_BYTES])
{
    const struct fs_slot *entry = &slots[index];
    char *out = put_long_name(name, entry, fat_slots_count_pieces(slots, index));

    if (out == name) {
        out = put_short_part(out, entry->bytes, 8);
        if (entry->bytes[8] != ' ')
            *out++ = '.';
        out = put_short_part(out, entry->bytes + 8, 3);
    }
    *out = '\0';
}

uint32_t fat_slots_used(const struct fs_slot *slots, uint32_t count)
{
    while (count > 0 && fat_slot_kind(&slots[count - 1]) == FAT_SLOT_EMPTY)
        count--;
    return count;
}

uint32_t fat_slots_tidy(struct fs_slot *slots, uint32_t count)
{
    uint32_t changed = 0;

    for (uint32_t i = fat_slots_used(slots, count); i-- > 0;) {
        enum fat_slot_kind kind = fat_slot_kind(&slots[i]);
        if (kind == FAT_SLOT_FILE || kind == FAT_SLOT_DIRECTORY) {
            i -= fat_slots_count_pieces(slots, i);
        } else if (kind == FAT_SLOT_EMPTY || kind == FAT_SLOT_LONG_NAME) {
            slots[i].bytes[0] = FAT_DELETED;
            changed++;
        }
    }
    return changed;
}

void fat_slots_point_dots(struct fs_slot *slots, uint32_t own_cluster, uint32_t parent_cluster)
{
    if (fat_slot_kind(&slots[0]) == FAT_SLOT_DOT)
        fat_slot_point(&slots[0], own_cluster, 0);
    if (fat_slot_kind(&slots[1]) == FAT_SLOT_DOTDOT)
        fat_slot_point(&slots[1], parent_cluster, 0);
}

const uint8_t *fat_slots_label(const struct fs_slot *slots, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++)
        if (fat_slot_kind(&slots[i]) == FAT_SLOT_LABEL)
            return slots[i].bytes;
    return NULL;
}
