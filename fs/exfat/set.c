#include "fs/exfat/set.h"

#include <stdio.h>
#include <xxhash.h>

#include "fs/common/names.h"
#include "fs/exfat/upcase.h"

enum {
    TYPE_BENIGN = 0x20,
    TYPE_SECONDARY = 0x40,
    TYPE_PADDING = 0xA1,
    TYPE_ACCESS_TABLE = 0xA2,
    TYPE_VENDOR = 0xE0,
    TYPE_VENDOR_CLUSTERS = 0xE1,

    /* Of a first entry. */
    SET_SECONDARIES = 1,
    SET_CHECKSUM = 2,
    SET_FLAGS = 4,
    FILE_ATTRIBUTES = 4,
    FILE_CREATED = 8,
    FILE_WRITTEN = 12,
    FILE_ACCESSED = 16,
    FILE_CREATED_FINE = 20,
    FILE_WRITTEN_FINE = 21,
    UPCASE_CHECKSUM = 4,

    STREAM_FLAGS = 1,
    STREAM_NAME_UNITS = 3,
    STREAM_NAME_HASH = 4,
    STREAM_VALID = 8,
    STREAM_CLUSTER = 20,
    STREAM_LENGTH = 24,

    DIGEST_ATTRIBUTES = 0,
    DIGEST_CREATED_FINE = 2,
    DIGEST_CHECKSUM = 6,
    DIGEST_CREATED = 16,

    FLAG_HAS_CLUSTERS = 0x01,
    FLAG_ROW = 0x02,
    ATTRIBUTES_UNTOUCHABLE = 0x07, /* read-only, hidden and system */
    ATTRIBUTE_SYSTEM = 0x04,
    ATTRIBUTE_DIRECTORY = 0x10,
    ATTRIBUTE_ARCHIVE = 0x20,

    NAME_TEXT = 2,
    NAME_UNITS = 15,
    FIRST_TIME = 0x00210000, /* 1 January 1980 */
};

#define HIDDEN_PREFIX "FATFTL~"
#define HIDDEN_SUFFIX ".SYS"

static uint16_t add_to_sum(uint16_t sum, uint32_t byte)
{
    return (uint16_t)((uint16_t)(sum >> 1 | sum << 15) + (uint8_t)byte);
}

static uint16_t checksum(const struct fs_slot *slots, uint32_t count)
{
    uint16_t sum = 0;

    for (uint32_t slot = 0; slot < count; slot++)
        for (size_t at = 0; at < FS_SLOT_BYTES; at++)
            if (slot > 0 || (at != SET_CHECKSUM && at != SET_CHECKSUM + 1))
                sum = add_to_sum(sum, slots[slot].bytes[at]);
    return sum;
}

static uint32_t count_slots(const struct fs_slot *first)
{
    return first->bytes[SET_SECONDARIES] + 1U;
}

/* Whether `left` slots begin with a set, of any type, that has the right checksum. */
static bool is_sealed(const struct fs_slot *slots, uint32_t left)
{
    return count_slots(slots) <= left &&
           checksum(slots, count_slots(slots)) == load16(slots->bytes + SET_CHECKSUM);
}

static uint32_t count_named(const struct fs_slot *slots)
{
    return 2 + (uint32_t)divide_up(slots[1].bytes[STREAM_NAME_UNITS], NAME_UNITS);
}

static uint16_t name_unit(const struct fs_slot *slots, uint32_t index)
{
    return load16(slots[2 + index / NAME_UNITS].bytes + NAME_TEXT +
                  (size_t)2 * (index % NAME_UNITS));
}

static bool is_whole(const struct fs_slot *slots, uint32_t left)
{
    uint32_t named = count_named(slots);
    uint32_t count = count_slots(slots);

    if (named == 2 || named > count || count > min32(left, EXFAT_SET_SLOTS))
        return false;
    for (uint32_t i = 2; i < count; i++)
        if (i < named ? slots[i].bytes[0] != EXFAT_NAME : slots[i].bytes[0] < TYPE_VENDOR)
            return false;
    return true;
}

static bool stands_alone(uint8_t type)
{
    return type == EXFAT_BITMAP || type == EXFAT_UPCASE || type == EXFAT_LABEL ||
           type == TYPE_PADDING || type == TYPE_ACCESS_TABLE;
}

static bool has_stream(const struct fs_directory *directory, uint32_t index)
{
    return index + 2 <= directory->held && directory->slots[index].bytes[0] == EXFAT_FILE &&
           directory->slots[index + 1].bytes[0] == EXFAT_STREAM;
}

enum exfat_state exfat_set_state(const struct fs_directory *directory, uint32_t index)
{
    if (!has_stream(directory, index))
        return EXFAT_SET_NONE;
    if (!is_whole(&directory->slots[index], directory->held - index))
        return EXFAT_SET_NAMELESS;
    if (is_sealed(&directory->slots[index], directory->held - index))
        return EXFAT_SET_SEALED;
    struct exfat_set set = exfat_set_read(directory, index);
    return exfat_set_rehash(&set) ? EXFAT_SET_WHOLE : EXFAT_SET_NAMELESS;
}

uint32_t exfat_set_reach(const struct fs_directory *directory, uint32_t index)
{
    const struct fs_slot *slot = &directory->slots[index];
    uint8_t type = slot->bytes[0];

    return type < EXFAT_IN_USE || type >= EXFAT_STREAM || stands_alone(type)
               ? 1
               : max32(count_slots(slot), type == EXFAT_FILE ? 2 : 1);
}

struct exfat_set exfat_set_read(const struct fs_directory *directory, uint32_t index)
{
    const struct fs_slot *slots = &directory->slots[index];
    uint32_t left = directory->held - index;
    struct exfat_set set = {.count = left > 2 && is_whole(slots, left) ? count_slots(slots) : 2};

    memcpy(set.slots, slots, min32(set.count, left) * sizeof *slots);
    return set;
}

bool exfat_set_rehash(struct exfat_set *set)
{
    uint8_t *stream = set->slots[1].bytes;
    uint16_t old = load16(stream + STREAM_NAME_HASH);
    uint16_t hash = 0;

    for (uint32_t i = 0; i < stream[STREAM_NAME_UNITS]; i++) {
        uint16_t capital = exfat_upcase(name_unit(set->slots, i));
        hash = add_to_sum(add_to_sum(hash, capital), capital >> 8);
    }
    store16(stream + STREAM_NAME_HASH, hash);
    return hash == old;
}

/* `name` ends with a 0. */
static void set_name(struct exfat_set *set, const uint16_t *name)
{
    size_t length = 0;

    while (name[length])
        length++;
    set->slots[1].bytes[STREAM_NAME_UNITS] = (uint8_t)length;
    set->count = count_named(set->slots);
    set->slots[0].bytes[SET_SECONDARIES] = (uint8_t)(set->count - 1);
    for (uint32_t i = 2; i < set->count; i++)
        set->slots[i] = (struct fs_slot){{EXFAT_NAME}};
    for (size_t i = 0; i < length; i++)
        store16(set->slots[2 + i / NAME_UNITS].bytes + NAME_TEXT + 2 * (i % NAME_UNITS), name[i]);
    exfat_set_rehash(set);
}

uint64_t exfat_set_hash(const struct fs_directory *directory, uint32_t index)
{
    const uint8_t *file = directory->slots[index].bytes;
    /* Windows sets the archive bit on a rename. */
    uint8_t fields[6] = {file[FILE_ATTRIBUTES] | ATTRIBUTE_ARCHIVE, file[FILE_WRITTEN_FINE]};

    memcpy(fields + 2, file + FILE_WRITTEN, 4);
    return XXH3_64bits(fields, sizeof fields);
}

void exfat_set_copy(const struct fs_directory *from, uint32_t index, const uint16_t *name,
                    const struct fs_directory *into, struct fs_entry *copy)
{
    struct exfat_set set = exfat_set_read(from, index);

    (void)into;
    if (name)
        set_name(&set, name);
    exfat_set_point(&set, exfat_stream_of(&set.slots[1]));
    memcpy(copy->slots, set.slots, set.count * sizeof *set.slots);
    copy->count = set.count;
}

void exfat_set_erase_at(struct fs_directory *directory, uint32_t index)
{
    exfat_set_erase(&directory->slots[index], directory->held - index);
}

struct exfat_set exfat_set_make(const char *name, bool is_directory)
{
    struct exfat_set set = {.slots = {{{EXFAT_FILE}}, {{EXFAT_STREAM}}}};
    uint16_t units[FS_NAME_UNITS + 1] = {0};

    set.slots[0].bytes[FILE_ATTRIBUTES] = is_directory ? ATTRIBUTE_DIRECTORY : ATTRIBUTE_ARCHIVE;
    for (size_t at = FILE_CREATED; at <= FILE_ACCESSED; at += 4)
        store32(set.slots[0].bytes + at, FIRST_TIME);
    for (size_t i = 0; i < FS_NAME_UNITS && name[i]; i++)
        units[i] = (uint8_t)name[i];
    set_name(&set, units);
    exfat_set_point(&set, (struct exfat_stream){0});
    return set;
}

void exfat_stream_store(struct fs_slot *slot, struct exfat_stream stream)
{
    uint8_t *bytes = slot->bytes;
    bool is_empty = stream.length_bytes == 0;

    bytes[STREAM_FLAGS] = (uint8_t)((bytes[STREAM_FLAGS] & ~FLAG_ROW) | FLAG_HAS_CLUSTERS |
                                    (stream.is_row && !is_empty ? FLAG_ROW : 0));
    store64(bytes + STREAM_VALID, min64(stream.valid_bytes, stream.length_bytes));
    store32(bytes + STREAM_CLUSTER, is_empty ? 0 : stream.first_cluster);
    store64(bytes + STREAM_LENGTH, stream.length_bytes);
}

void exfat_set_point(struct exfat_set *set, struct exfat_stream stream)
{
    exfat_stream_store(&set->slots[1], stream);
    store16(set->slots[0].bytes + SET_CHECKSUM, checksum(set->slots, set->count));
}

int exfat_set_compare(const struct exfat_set *a, const struct exfat_set *b)
{
    uint32_t units = a->slots[1].bytes[STREAM_NAME_UNITS];
    int order = memcmp(a->slots[1].bytes + STREAM_NAME_UNITS, b->slots[1].bytes + STREAM_NAME_UNITS,
                       STREAM_NAME_HASH + 2 - STREAM_NAME_UNITS);

    for (uint32_t i = 0; i < units && order == 0; i++)
        order = exfat_upcase(name_unit(a->slots, i)) - exfat_upcase(name_unit(b->slots, i));
    return order;
}

void exfat_set_name(const struct fs_directory *directory, uint32_t index, char name[FS_NAME_BYTES])
{
    uint16_t units[UINT8_MAX + 1] = {0};

    if (has_stream(directory, index) && is_whole(&directory->slots[index], directory->held - index))
        for (uint32_t i = 0; i < directory->slots[index + 1].bytes[STREAM_NAME_UNITS]; i++)
            units[i] = name_unit(&directory->slots[index], i);
    *fs_put_utf16(name, units) = '\0';
}

void exfat_set_erase(struct fs_slot *slots, uint32_t most)
{
    for (uint32_t i = 0;
         i < min32(count_slots(slots), most) && (i == 0 || slots[i].bytes[0] & TYPE_SECONDARY); i++)
        slots[i].bytes[0] &= (uint8_t)~EXFAT_IN_USE;
}

struct exfat_stream exfat_stream_of(const struct fs_slot *slot)
{
    return (struct exfat_stream){
        .first_cluster = load32(slot->bytes + STREAM_CLUSTER),
        .length_bytes = load64(slot->bytes + STREAM_LENGTH),
        .valid_bytes = load64(slot->bytes + STREAM_VALID),
        .is_row = slot->bytes[STREAM_FLAGS] & FLAG_ROW,
    };
}

struct fs_slot exfat_table_entry(enum exfat_type type, uint32_t cluster, uint64_t length_bytes)
{
    struct fs_slot slot = {{(uint8_t)type}};

    if (type == EXFAT_UPCASE)
        store32(slot.bytes + UPCASE_CHECKSUM, EXFAT_UPCASE_CHECKSUM);
    store32(slot.bytes + STREAM_CLUSTER, cluster);
    store64(slot.bytes + STREAM_LENGTH, length_bytes);
    return slot;
}

struct fs_slot exfat_digest(const struct exfat_set *set)
{
    const uint8_t *file = set->slots[0].bytes;
    struct fs_slot digest = set->slots[1];

    digest.bytes[DIGEST_ATTRIBUTES] = file[FILE_ATTRIBUTES];
    digest.bytes[DIGEST_CREATED_FINE] = file[FILE_CREATED_FINE];
    store32(digest.bytes + DIGEST_CREATED, load32(file + FILE_CREATED));
    store16(digest.bytes + DIGEST_CHECKSUM, checksum(set->slots, set->count));
    return digest;
}

bool exfat_digest_is_directory(const struct fs_slot *digest)
{
    return digest->bytes[DIGEST_ATTRIBUTES] & ATTRIBUTE_DIRECTORY;
}

bool exfat_digest_same_name(const struct fs_slot *a, const struct fs_slot *b)
{
    return a->bytes[STREAM_NAME_UNITS] == b->bytes[STREAM_NAME_UNITS] &&
           load16(a->bytes + STREAM_NAME_HASH) == load16(b->bytes + STREAM_NAME_HASH);
}

bool exfat_digest_same_birth(const struct fs_slot *a, const struct fs_slot *b)
{
    return a->bytes[DIGEST_CREATED_FINE] == b->bytes[DIGEST_CREATED_FINE] &&
           load32(a->bytes + DIGEST_CREATED) == load32(b->bytes + DIGEST_CREATED);
}

/* Whether the set's name is `prefix`, a number and `suffix`. */
static bool read_number(const struct fs_directory *directory, uint32_t index, const char *prefix,
                        const char *suffix, uint32_t *number)
{
    char name[FS_NAME_BYTES];
    const char *digits = name + strlen(prefix);

    exfat_set_name(directory, index, name);
    if (strncasecmp(name, prefix, strlen(prefix)) != 0)
        return false;
    size_t length = strspn(digits, "0123456789");
    *number = (uint32_t)strtoul(digits, NULL, 10);
    return length > 0 && length <= 9 && strcasecmp(digits + length, suffix) == 0;
}

uint32_t exfat_unused_number(const struct fs_directory *directory, const char *prefix,
                             const char *suffix)
{
    uint32_t unused = 0;
    uint32_t number;

    for (uint32_t index = 0; index < directory->held; index++)
        if (directory->children[index] && read_number(directory, index, prefix, suffix, &number))
            unused = max32(unused, number + 1);
    return unused;
}

struct exfat_set exfat_set_make_hidden(const struct fs_directory *root)
{
    char name[32];

    (void)snprintf(name, sizeof name, HIDDEN_PREFIX "%u" HIDDEN_SUFFIX,
                   exfat_unused_number(root, HIDDEN_PREFIX, HIDDEN_SUFFIX));
    struct exfat_set set = exfat_set_make(name, false);
    set.slots[0].bytes[FILE_ATTRIBUTES] = ATTRIBUTES_UNTOUCHABLE;
    return set;
}

bool exfat_set_is_hidden(const struct fs_directory *directory, uint32_t index)
{
    uint32_t number;

    if (index != EXFAT_HIDDEN_SLOT || !has_stream(directory, index))
        return false;
    return directory->slots[index].bytes[FILE_ATTRIBUTES] & ATTRIBUTE_SYSTEM &&
           load32(directory->slots[index].bytes + FILE_CREATED) == FIRST_TIME &&
           read_number(directory, index, HIDDEN_PREFIX, HIDDEN_SUFFIX, &number);
}

/* Only a set with the right checksum counts: a directory can be listed before it is cleared. */
const char *exfat_set_objection(const struct fs_directory *directory, uint32_t index)
{
    const struct fs_slot *slots = &directory->slots[index];
    uint8_t type = slots->bytes[0];
    bool has_clusters = type != EXFAT_FILE && slots->bytes[SET_FLAGS] & FLAG_HAS_CLUSTERS;
    bool is_critical = type != EXFAT_FILE && !(type & TYPE_BENIGN);

    if (type < EXFAT_IN_USE || type >= EXFAT_STREAM || stands_alone(type) ||
        count_slots(slots) > directory->held - index)
        return NULL;
    for (uint32_t i = 1; i < count_slots(slots); i++) {
        uint8_t other = slots[i].bytes[0];
        if (other < EXFAT_STREAM)
            return NULL;
        is_critical |= other > EXFAT_NAME && other < TYPE_VENDOR;
        has_clusters |= other >= TYPE_VENDOR && slots[i].bytes[STREAM_FLAGS] & FLAG_HAS_CLUSTERS;
    }
    const char *objection =
        is_critical    ? "its exFAT has a critical entry of an unknown type"
        : has_clusters ? "its exFAT has a vendor's entry with clusters of its own"
        : count_slots(slots) > EXFAT_SET_SLOTS ? "its exFAT has a set of more than 19 entries"
                                               : NULL;
    return objection && is_sealed(slots, directory->held - index) ? objection : NULL;
}

bool exfat_slot_is_odd(const struct fs_slot *slot)
{
    uint8_t type = slot->bytes[0] | EXFAT_IN_USE;

    return slot->bytes[0] != EXFAT_END && !stands_alone(type) && type != EXFAT_FILE &&
           type != EXFAT_GUID && type != EXFAT_STREAM && type != EXFAT_NAME &&
           type != TYPE_VENDOR && type != TYPE_VENDOR_CLUSTERS;
}

bool exfat_slots_make_sense(const struct fs_slot *sector)
{
    for (uint32_t i = 0; i < FS_SECTOR_SLOTS; i++) {
        const struct fs_slot *slot = &sector[i];
        if (exfat_slot_is_odd(slot) ||
            (slot->bytes[0] == EXFAT_END && !bytes_zero(slot->bytes, FS_SLOT_BYTES)) ||
            (slot->bytes[0] == EXFAT_FILE && i + count_slots(slot) <= FS_SECTOR_SLOTS &&
             !is_sealed(slot, FS_SECTOR_SLOTS - i)))
            return false;
    }
    return true;
}

/* Its first set may have begun in the cluster before. A few bytes of a file must not pass. */
bool exfat_slots_begin_cluster(const struct fs_slot *sector)
{
    uint8_t first = sector[0].bytes[0] | EXFAT_IN_USE;
    uint8_t second = sector[1].bytes[0] | EXFAT_IN_USE;

    for (uint32_t i = 0; i < FS_SECTOR_SLOTS; i++)
        if (exfat_slot_is_odd(&sector[i]) ||
            (sector[i].bytes[0] == EXFAT_END && !bytes_zero(sector[i].bytes, FS_SLOT_BYTES)))
            return false;
    return first == EXFAT_NAME ? sector[0].bytes[1] == 0
                               : first != EXFAT_IN_USE && second != EXFAT_IN_USE;
}

uint32_t exfat_slots_used(const struct fs_directory *directory)
{
    uint32_t count = directory->held;

    while (count > 0 && directory->slots[count - 1].bytes[0] == EXFAT_END)
        count--;
    return count;
}

/* How many slots from `index` are fine as they are. */
static uint32_t count_tidy(const struct fs_directory *directory, uint32_t index, bool is_root)
{
    const struct fs_slot *slot = &directory->slots[index];
    uint8_t type = slot->bytes[0];

    if (type < EXFAT_IN_USE)
        return type != EXFAT_END;
    if (stands_alone(type))
        return is_root || type & TYPE_BENIGN;
    bool is_set = type == EXFAT_FILE
                      ? exfat_set_state(directory, index) == EXFAT_SET_SEALED
                      : type < EXFAT_STREAM && is_sealed(slot, directory->held - index);
    return is_set ? count_slots(slot) : 0;
}

uint32_t exfat_slots_tidy(struct fs_directory *directory, bool is_root)
{
    bool has_table[2] = {false};
    uint32_t changed = 0;

    for (uint32_t index = 0, used = exfat_slots_used(directory); index < used;) {
        uint32_t count = count_tidy(directory, index, is_root);
        uint8_t type = directory->slots[index].bytes[0];
        /* Of two entries for one table, the first is the one that was followed. */
        if (type == EXFAT_BITMAP || type == EXFAT_UPCASE) {
            count = has_table[type - EXFAT_BITMAP] ? 0 : count;
            has_table[type - EXFAT_BITMAP] = true;
        }
        if (count == 0) {
            directory->slots[index] = (struct fs_slot){{EXFAT_UNUSED}};
            changed++;
        }
        index += max32(count, 1);
    }
    return changed;
}
