#include "tests/support/audit.h"

#include <errno.h>
#include <search.h>
#include <stdarg.h>
#include <stdio.h>

#include "tests/support/exfat_audit.h"
#include "tests/support/names.h"

#define CLEAN_SHUTDOWN 0x08000000U

struct walk {
    struct audit *audit;
    uint8_t *fat;
    bool *reached; /* of each cluster */
};

/* One directory, as it is being read. */
struct listing {
    size_t index; /* in the audit's files */
    const char *path;
    uint8_t *slots;
    uint32_t pieces; /* of a long name, just before the current slot */
    bool ended;
    void *short_names; /* a tsearch tree */
};

void audit_flag(struct audit *audit, enum flaw flaw, const char *format, ...)
{
    if (audit->flaws & FLAW_BIT(flaw))
        return;
    audit->flaws |= FLAW_BIT(flaw);
    char text[500];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    size_t used = strlen(audit->summary);
    snprintf(audit->summary + used, sizeof audit->summary - used, "%s; ", text);
}

static uint32_t link_of(const struct walk *walk, uint32_t cluster)
{
    return load32(walk->fat + 4 * (size_t)cluster) & LINK_MASK;
}

static void follow_chain(struct walk *walk, struct audit_file *file, uint32_t cluster)
{
    do {
        if (cluster < 2 || cluster >= walk->audit->layout.cluster_end ||
            link_of(walk, cluster) == 0 || link_of(walk, cluster) == LINK_BAD) {
            audit_flag(walk->audit, FLAW_BROKEN_CHAIN, "%s: chain breaks at %u", file->path,
                       cluster);
            return;
        }
        if (walk->reached[cluster]) {
            audit_flag(walk->audit, FLAW_CROSS_LINK, "%s: cross-linked at %u", file->path, cluster);
            return;
        }
        walk->reached[cluster] = true;
        runs_push(&file->clusters, cluster);
        cluster = link_of(walk, cluster);
    } while (cluster <= LINK_BAD);
}

static void check_size(struct audit *audit, const struct audit_file *file)
{
    uint32_t needed = layout_clusters_for(&audit->layout, file->size_bytes);
    uint32_t length = runs_length(&file->clusters);
    if (file->is_directory && file->size_bytes)
        audit_flag(audit, FLAW_BAD_ENTRY, "%s: a directory with a size", file->path);
    if (!file->is_directory && needed != length)
        audit_flag(audit, needed > length ? FLAW_SHORT_CHAIN : FLAW_LONG_CHAIN,
                   "%s: %u bytes in %u clusters", file->path, file->size_bytes, length);
}

static bool is_piece_of(const uint8_t *entry, uint32_t number)
{
    const uint8_t *piece = entry - number * DIRENT_BYTES;
    return (piece[0] & ~DIRENT_LAST_PIECE) == (int)number &&
           piece[DIRENT_CHECKSUM] == dirent_checksum(entry);
}

/* How many of the `pieces` slots before an entry are its long name. */
static uint32_t own_pieces(const uint8_t *entry, uint32_t pieces)
{
    for (uint32_t n = 1; n <= min32(pieces, DIRENT_MAX_PIECES) && is_piece_of(entry, n); n++)
        if (*(entry - n * DIRENT_BYTES) & DIRENT_LAST_PIECE)
            return n;
    return 0;
}

static int compare_short_names(const void *a, const void *b)
{
    return memcmp(a, b, DIRENT_NAME_BYTES);
}

static void keep(void *key)
{
    (void)key;
}

static char *join(const char *directory, const char *name)
{
    size_t size = strlen(directory) + strlen(name) + 2;
    char *path = memory_zeroed(size, 1);
    snprintf(path, size, "%s/%s", directory, name);
    return path;
}

static void add_file(struct walk *walk, struct listing *listing, uint32_t slot, uint32_t pieces)
{
    struct audit *audit = walk->audit;
    const uint8_t *entry = listing->slots + slot * DIRENT_BYTES;
    char name[NAME_TEXT_BYTES];
    name_decode(name, entry, pieces);
    struct audit_file file = {
        .path = join(listing->path, name),
        .parent = listing->index,
        .is_directory = entry[DIRENT_ATTRIBUTES] & ATTR_DIRECTORY,
        .past_end_mark = listing->ended || audit->files.items[listing->index].past_end_mark,
        .attributes = entry[DIRENT_ATTRIBUTES],
        .size_bytes = load32(entry + DIRENT_SIZE),
        .created = load32(entry + DIRENT_CREATED),
        .modified = load32(entry + DIRENT_MODIFIED),
        .slot = slot,
        .name_slots = pieces,
        .entry = runs_locate(&audit->files.items[listing->index].clusters, &audit->layout,
                             slot * DIRENT_BYTES, NULL),
    };
    const uint8_t **first = tsearch(entry, &listing->short_names, compare_short_names);
    if (*first != entry || !name_short_is_valid(entry))
        audit_flag(audit, FLAW_BAD_ENTRY, "%s: a bad or repeated short name", file.path);
    if (file.is_directory || dirent_cluster(entry))
        follow_chain(walk, &file, dirent_cluster(entry));
    check_size(audit, &file);
    ARRAY_PUSH(&audit->files, file);
}

static void read_label(struct audit *audit, const uint8_t *entry)
{
    memcpy(audit->label, entry, DIRENT_NAME_BYTES);
    for (int i = DIRENT_NAME_BYTES - 1; i >= 0 && audit->label[i] == ' '; i--)
        audit->label[i] = '\0';
}

static void read_entry(struct walk *walk, struct listing *listing, uint32_t slot, uint32_t pieces)
{
    const uint8_t *entry = listing->slots + slot * DIRENT_BYTES;
    if (!compare_short_names(entry, DIRENT_DOT) || !compare_short_names(entry, DIRENT_DOT_DOT)) {
        if (slot > 1 || listing->index == 0)
            audit_flag(walk->audit, FLAW_BAD_ENTRY, "%s/: a stray . or ..", listing->path);
    } else if (!(entry[DIRENT_ATTRIBUTES] & ATTR_LABEL)) {
        add_file(walk, listing, slot, pieces);
    } else if (listing->index == 0) {
        read_label(walk->audit, entry);
    }
}

static void read_slot(struct walk *walk, struct listing *listing, uint32_t slot)
{
    const uint8_t *entry = listing->slots + slot * DIRENT_BYTES;
    bool used = entry[0] != 0 && entry[0] != DIRENT_DELETED;
    if (used && listing->ended)
        audit_flag(walk->audit, FLAW_END_MARK, "%s/: slot %u is past an end mark", listing->path,
                   slot);
    listing->ended |= entry[0] == 0;
    if (used && (entry[DIRENT_ATTRIBUTES] & 0x3F) == ATTR_LONG_NAME) {
        listing->pieces++;
        return;
    }
    uint32_t pieces = used ? own_pieces(entry, listing->pieces) : 0;
    if (pieces != listing->pieces)
        audit_flag(walk->audit, FLAW_ORPHAN_NAME, "%s/: stray long name before slot %u",
                   listing->path, slot);
    listing->pieces = 0;
    if (used)
        read_entry(walk, listing, slot, pieces);
}

static bool is_dot(const uint8_t *entry, const char *name, uint32_t cluster)
{
    return !compare_short_names(entry, name) && entry[DIRENT_ATTRIBUTES] & ATTR_DIRECTORY &&
           dirent_cluster(entry) == cluster;
}

static void check_dots(struct audit *audit, const struct listing *listing)
{
    const struct audit_file *self = &audit->files.items[listing->index];
    uint32_t parent = self->parent ? runs_first(&audit->files.items[self->parent].clusters) : 0;
    if (listing->index == 0)
        return;
    if (!is_dot(listing->slots, DIRENT_DOT, runs_first(&self->clusters)) ||
        !is_dot(listing->slots + DIRENT_BYTES, DIRENT_DOT_DOT, parent))
        audit_flag(audit, FLAW_BAD_ENTRY, "%s: wrong . or ..", self->path);
}

static int read_directory(struct walk *walk, size_t index)
{
    struct audit *audit = walk->audit;
    const struct audit_file *directory = &audit->files.items[index];
    size_t length = (size_t)runs_length(&directory->clusters) * audit->layout.cluster_bytes;
    if (!length)
        return 0;
    /* The slot added at the end is an end mark, which finishes a dangling long name. */
    struct listing listing = {
        .index = index, .path = directory->path, .slots = memory_zeroed(length + DIRENT_BYTES, 1)};
    int error = audit_read(audit, directory, listing.slots, length, 0);
    check_dots(audit, &listing);
    for (uint32_t slot = 0; slot <= length / DIRENT_BYTES; slot++)
        read_slot(walk, &listing, slot);
    tdestroy(listing.short_names, keep);
    free(listing.slots);
    return error;
}

static void count_clusters(struct walk *walk)
{
    struct audit *audit = walk->audit;
    for (uint32_t cluster = 2; cluster < audit->layout.cluster_end; cluster++) {
        uint32_t link = link_of(walk, cluster);
        if (link == 0)
            audit->free_clusters++;
        else if (link != LINK_BAD && !walk->reached[cluster])
            audit_flag(audit, FLAW_LOST_CHAIN, "cluster %u is lost", cluster);
    }
}

static int compare_fats(struct walk *walk)
{
    const struct fat32_layout *layout = &walk->audit->layout;
    for (uint32_t copy = 1; layout->mirrored && copy < layout->fat_count; copy++) {
        uint8_t *other = layout_read_fat(layout, &walk->audit->disk, copy);
        if (!other)
            return -EIO;
        if (memcmp(other, walk->fat, 4 * (size_t)layout->cluster_end) != 0)
            audit_flag(walk->audit, FLAW_FATS_DIFFER, "the FATs differ");
        free(other);
    }
    return 0;
}

static int check_reserved_area(struct walk *walk)
{
    struct audit *audit = walk->audit;
    const struct disk *disk = &audit->disk;
    uint8_t sector[SECTOR_BYTES];
    int error = disk->read(disk->context, sector, sizeof sector, audit->layout.start);
    if (!error && (sector[BPB_STATE] & 1 || !(link_of(walk, 1) & CLEAN_SHUTDOWN)))
        audit_flag(audit, FLAW_DIRTY, "the dirty flag is set");
    if (error || !audit->layout.info)
        return error;
    error = disk->read(disk->context, sector, sizeof sector, audit->layout.info);
    uint32_t stated = load32(sector + FSI_FREE);
    if (stated != UINT32_MAX && stated != audit->free_clusters)
        audit_flag(audit, FLAW_FREE_COUNT, "%u clusters are free, not %u", audit->free_clusters,
                   stated);
    return error;
}

static int walk_volume(struct walk *walk)
{
    struct audit *audit = walk->audit;
    struct audit_file root = {.path = memory_string(""), .is_directory = true};
    follow_chain(walk, &root, audit->layout.root_cluster);
    ARRAY_PUSH(&audit->files, root);
    int error = 0;
    for (size_t i = 0; !error && i < audit->files.count; i++)
        if (audit->files.items[i].is_directory)
            error = read_directory(walk, i);
    count_clusters(walk);
    return error ?: compare_fats(walk) ?: check_reserved_area(walk);
}

int audit_open(struct audit *audit, const struct disk *disk)
{
    *audit = (struct audit){.disk = *disk};
    int error = layout_find(&audit->layout, disk);
    if (error)
        return error;
    if (audit->layout.is_exfat)
        return exfat_audit(audit);
    struct walk walk = {audit, layout_read_fat(&audit->layout, disk, audit->layout.active_fat),
                        memory_zeroed(audit->layout.cluster_end, sizeof(bool))};
    error = walk.fat ? walk_volume(&walk) : -EIO;
    free(walk.fat);
    free(walk.reached);
    return error;
}

void audit_free(struct audit *audit)
{
    ARRAY_EACH (file, &audit->files) {
        free(file->path);
        ARRAY_FREE(&file->clusters);
    }
    ARRAY_FREE(&audit->files);
    ARRAY_FREE(&audit->tables);
    free(audit->upcase.bytes);
    audit->upcase.bytes = NULL;
}

const struct audit_file *audit_find(const struct audit *audit, const char *path)
{
    for (size_t i = 0; i < audit->files.count; i++)
        if (!strcmp(audit->files.items[i].path, path))
            return &audit->files.items[i];
    return NULL;
}

static uint64_t chain_bytes(const struct audit *audit, const struct audit_file *file)
{
    return (uint64_t)runs_length(&file->clusters) * audit->layout.cluster_bytes;
}

uint32_t audit_readable_bytes(const struct audit *audit, const struct audit_file *file)
{
    return (uint32_t)min64(file->size_bytes, chain_bytes(audit, file));
}

int audit_read(const struct audit *audit, const struct audit_file *file, void *buffer,
               size_t length_bytes, uint64_t offset)
{
    if (offset + length_bytes > chain_bytes(audit, file))
        return -ERANGE;
    int error =
        runs_read(&file->clusters, &audit->layout, &audit->disk, buffer, length_bytes, offset);
    uint64_t start = max64(offset, file->valid_bytes);
    uint64_t end = min64(offset + length_bytes, file->length_bytes);
    if (start < end)
        memset((uint8_t *)buffer + (start - offset), 0, end - start);
    return error;
}

static const char *compare_files(const struct audit *a, const struct audit_file *left,
                                 const struct audit *b, const struct audit_file *right)
{
    if (!right)
        return "is only in the first";
    if (left->attributes != right->attributes)
        return "differs in attributes";
    if (left->created != right->created || left->modified != right->modified)
        return "differs in times";
    if (left->size_bytes != right->size_bytes || left->length_bytes != right->length_bytes ||
        left->valid_bytes != right->valid_bytes)
        return "differs in size";
    uint8_t blocks[2][32 * KIB];
    for (uint64_t offset = 0; offset < left->size_bytes; offset += sizeof *blocks) {
        size_t length = min64(sizeof *blocks, left->size_bytes - offset);
        if (audit_read(a, left, blocks[0], length, offset) ||
            audit_read(b, right, blocks[1], length, offset))
            return "cannot be read";
        if (memcmp(blocks[0], blocks[1], length) != 0)
            return "differs in content";
    }
    return NULL;
}

static char *describe(const char *subject, const char *difference)
{
    char text[512];
    snprintf(text, sizeof text, "%.400s %s", subject, difference);
    return memory_string(text);
}

char *audit_difference(const struct audit *a, const struct audit *b)
{
    if (a->layout.is_exfat != b->layout.is_exfat)
        return describe("the filesystem", "differs");
    if (strcmp(a->label, b->label) != 0)
        return describe("the label", "differs");
    for (size_t i = 0; i < a->files.count; i++) {
        const struct audit_file *file = &a->files.items[i];
        const char *difference = compare_files(a, file, b, audit_find(b, file->path));
        if (difference)
            return describe(file->path, difference);
    }
    for (size_t i = 0; i < b->files.count; i++)
        if (!audit_find(a, b->files.items[i].path))
            return describe(b->files.items[i].path, "is only in the second");
    return a->files.count == b->files.count ? NULL : describe("a name", "is repeated");
}
