/*
 * The entries of exFAT's directories. A file is a set of them under one checksum: its own entry, a
 * stream with its clusters and lengths, and its name. A set can straddle sectors, and so be torn.
 */
#ifndef FATFTL_FS_EXFAT_SET_H
#define FATFTL_FS_EXFAT_SET_H

#include "fs/common/format.h"

#define EXFAT_SET_SLOTS 19U
#define EXFAT_HIDDEN_SLOT 4U
#define EXFAT_MAX_SLOTS (8U << 20)

/* More than any disk of ours holds. */
#define EXFAT_MAX_FILE_BYTES (UINT64_C(0xFF000000) * SECTOR_BYTES)

/* The first byte of a slot. */
enum exfat_type {
    EXFAT_END = 0x00,
    EXFAT_UNUSED = 0x05,
    EXFAT_IN_USE = 0x80,
    EXFAT_BITMAP = 0x81,
    EXFAT_UPCASE = 0x82,
    EXFAT_LABEL = 0x83,
    EXFAT_FILE = 0x85,
    EXFAT_GUID = 0xA0,
    EXFAT_STREAM = 0xC0,
    EXFAT_NAME = 0xC1,
};

/* Each state has all that the one before it has. */
enum exfat_state {
    EXFAT_SET_NONE,
    EXFAT_SET_NAMELESS, /* a file's entry and a stream */
    EXFAT_SET_WHOLE,    /* and its name, with the right hash */
    EXFAT_SET_SEALED,   /* and the right checksum */
};

/* What a stream, or the entry of the bitmap or the up-case table, says of its clusters. */
struct exfat_stream {
    uint32_t first_cluster;
    uint64_t length_bytes;
    uint64_t valid_bytes; /* the rest reads as zeros */
    bool is_row;          /* NoFatChain */
};

struct exfat_set {
    struct fs_slot slots[EXFAT_SET_SLOTS];
    uint32_t count;
};

/* Of the set that begins at `index`. */
enum exfat_state exfat_set_state(const struct fs_directory *directory, uint32_t index);

/* A copy of a set that is whole; or of the first two entries of one that is not. */
struct exfat_set exfat_set_read(const struct fs_directory *directory, uint32_t index);

/* A new one, with no clusters. Names that we make are ASCII. */
struct exfat_set exfat_set_make(const char *name, bool is_directory);

/* How many slots the entry at `index` says that it has, with its own; 1 unless it begins a set. */
uint32_t exfat_set_reach(const struct fs_directory *directory, uint32_t index);

/* Sets the stream and then the checksum. */
void exfat_set_point(struct exfat_set *set, struct exfat_stream stream);

/* Hashes the name by our up-case table, and says whether that was its hash already. */
bool exfat_set_rehash(struct exfat_set *set);

/* Like strcmp, by the names' capitals. */
int exfat_set_compare(const struct exfat_set *a, const struct exfat_set *b);

/* As valid UTF-8; "" if the set is not whole. */
void exfat_set_name(const struct fs_directory *directory, uint32_t index, char name[FS_NAME_BYTES]);

/* Marks as unused a set's slots, of which there are at most `most` here. */
void exfat_set_erase(struct fs_slot *slots, uint32_t most);

/* As hash_entry, copy_entry and erase_entry in fs/common/format.h. */
uint64_t exfat_set_hash(const struct fs_directory *directory, uint32_t index);
void exfat_set_copy(const struct fs_directory *from, uint32_t index, const uint16_t *name,
                    const struct fs_directory *into, struct fs_entry *copy);
void exfat_set_erase_at(struct fs_directory *directory, uint32_t index);

struct exfat_stream exfat_stream_of(const struct fs_slot *slot);
void exfat_stream_store(struct fs_slot *slot, struct exfat_stream stream);

/* The entry of the bitmap or of our up-case table. */
struct fs_slot exfat_table_entry(enum exfat_type type, uint32_t cluster, uint64_t length_bytes);

/*
 * A node keeps one slot for its set: the stream, for exfat_stream_of, with what else tells one file
 * or one version from another in its reserved bytes.
 */
struct fs_slot exfat_digest(const struct exfat_set *set);
bool exfat_digest_is_directory(const struct fs_slot *digest);
bool exfat_digest_same_name(const struct fs_slot *a, const struct fs_slot *b);
bool exfat_digest_same_birth(const struct fs_slot *a, const struct fs_slot *b);

/*
 * The file in which a card keeps its hidden state. It is known by its slot in the root, its date
 * and its name, which is one that the root does not have.
 */
struct exfat_set exfat_set_make_hidden(const struct fs_directory *root);
bool exfat_set_is_hidden(const struct fs_directory *directory, uint32_t index);

/* A number above that of any name in the directory that is `prefix`, a number and `suffix`. */
uint32_t exfat_unused_number(const struct fs_directory *directory, const char *prefix,
                             const char *suffix);

/* Why the entry at `index` keeps us from following the filesystem, or null. */
const char *exfat_set_objection(const struct fs_directory *directory, uint32_t index);

/* Whether a slot is of no type that the specification defines, in use or not. */
bool exfat_slot_is_odd(const struct fs_slot *slot);

/* Whether a driver could have written a sector of slots. */
bool exfat_slots_make_sense(const struct fs_slot *sector);

/* Whether a sector could be the first of a directory's cluster that is in use. */
bool exfat_slots_begin_cluster(const struct fs_slot *sector);

/* The number of slots up to the last that is no end mark. */
uint32_t exfat_slots_used(const struct fs_directory *directory);

/*
 * Marks as unused the end marks before the last used slot, and all else that is neither a sealed
 * set nor an entry that stands alone. Returns how many it changed.
 */
uint32_t exfat_slots_tidy(struct fs_directory *directory, bool is_root);

#endif
