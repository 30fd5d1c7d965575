#include "tests/support/exfat_audit.h"

#include <errno.h>
#include <fnmatch.h>
#include <search.h>
#include <stdio.h>

#include "tests/support/names.h"

#define MAX_UPCASE_BYTES (128 * KIB)
#define HIDDEN_AND_SYSTEM 0x06

struct walk {
    struct audit *audit;
    uint8_t *fat;
    uint8_t *bitmap;
    bool *reached; /* of each cluster */
    int error;
};

/* One directory, as it is being read. */
struct listing {
    size_t index; /* in the audit's files */
    const char *path;
    uint8_t *slots;
    uint32_t count;
    bool ended;
    void *names; /* a tsearch tree of up-cased names */
};

static bool is_marked(const struct walk *walk, uint32_t cluster)
{
    return walk->bitmap && walk->bitmap[(cluster - 2) / 8] >> (cluster - 2) % 8 & 1;
}

static uint32_t link_of(const struct walk *walk, uint32_t cluster)
{
    return load32(walk->fat + 4 * (size_t)cluster);
}

/* Takes `count` clusters, or for UINT32_MAX as many as the chain has. */
static void follow(struct walk *walk, const char *path, struct runs *clusters, uint32_t cluster,
                   uint32_t count, bool is_chained)
{
    struct audit *audit = walk->audit;
    for (uint32_t i = 0; i < count; i++) {
        if (i > 0 && is_chained && cluster == XLINK_END) {
            if (count != UINT32_MAX)
                audit_flag(audit, FLAW_SHORT_CHAIN, "%s: has %u of %u clusters", path, i, count);
            return;
        }
        if (cluster < 2 || cluster >= audit->layout.cluster_end) {
            audit_flag(audit, FLAW_BROKEN_CHAIN, "%s: chain breaks at %u", path, cluster);
            return;
        }
        if (walk->reached[cluster]) {
            audit_flag(audit, FLAW_CROSS_LINK, "%s: cross-linked at %u", path, cluster);
            return;
        }
        walk->reached[cluster] = true;
        runs_push(clusters, cluster);
        cluster = is_chained ? link_of(walk, cluster) : cluster + 1;
    }
    if (count > 0 && is_chained && cluster != XLINK_END)
        audit_flag(audit, FLAW_LONG_CHAIN, "%s: its chain goes on after %u clusters", path, count);
}

static uint8_t *read_clusters(struct walk *walk, const struct runs *clusters, size_t least_bytes)
{
    const struct audit *audit = walk->audit;
    size_t length = (size_t)runs_length(clusters) * audit->layout.cluster_bytes;
    uint8_t *bytes = memory_zeroed(max64(length, least_bytes) + 1, 1);
    walk->error =
        walk->error ?: runs_read(clusters, &audit->layout, &audit->disk, bytes, length, 0);
    return bytes;
}

static uint32_t clusters_for(const struct audit *audit, uint64_t bytes)
{
    return layout_clusters_for(&audit->layout, min64(bytes, audit->layout.size_bytes));
}

/* The content of the root's one entry of this type; null if it has none, or one of a wrong size. */
static uint8_t *read_table(struct walk *walk, const struct listing *root, uint8_t type,
                           uint64_t least_bytes, uint64_t most_bytes, const uint8_t **entry)
{
    const char *what = type == XTYPE_BITMAP ? "the bitmap" : "the up-case table";
    uint32_t found = 0;
    for (uint32_t slot = 0; slot < root->count && root->slots[slot * DIRENT_BYTES]; slot++)
        if (root->slots[slot * DIRENT_BYTES] == type && !found++)
            *entry = root->slots + slot * DIRENT_BYTES;
    uint64_t length = found ? load64(*entry + XENTRY_LENGTH) : 0;
    struct runs clusters = {0};
    /* The clusters that an entry leads to are not lost, whatever its length. */
    if (found)
        follow(walk, what, &clusters, load32(*entry + XENTRY_CLUSTER),
               clusters_for(walk->audit, length), true);
    if (found != 1 || length < least_bytes || length > most_bytes) {
        audit_flag(walk->audit, FLAW_BAD_ENTRY, "%s has no sound entry", what);
        ARRAY_FREE(&clusters);
        return NULL;
    }
    if (clusters.count != 1)
        audit_flag(walk->audit, FLAW_BROKEN_CHAIN, "%s is not in one piece", what);
    ARRAY_EACH (run, &clusters)
        ARRAY_PUSH(&walk->audit->tables, *run);
    uint8_t *bytes = read_clusters(walk, &clusters, length);
    ARRAY_FREE(&clusters);
    return bytes;
}

static void read_tables(struct walk *walk, const struct listing *root)
{
    struct audit *audit = walk->audit;
    uint64_t bitmap_bytes = divide_up(audit->layout.cluster_end - 2, 8);
    const uint8_t *entry = NULL;

    walk->bitmap = read_table(walk, root, XTYPE_BITMAP, bitmap_bytes, UINT32_MAX, &entry)
                       ?: memory_zeroed(bitmap_bytes, 1);
    unsigned before = audit->flaws;
    audit->flaws = 0;
    audit->upcase.bytes = read_table(walk, root, XTYPE_UPCASE, 2, MAX_UPCASE_BYTES, &entry);
    /* Whatever is wrong with its entry or its chain is a flaw of that one kind. */
    audit->flaws = before | (audit->flaws ? FLAW_BIT(FLAW_UPCASE) : 0);
    if (!audit->upcase.bytes)
        return;
    audit->upcase.length_bytes = load64(entry + XENTRY_LENGTH);
    upcase_index(&audit->upcase);
    if (xupcase_checksum(audit->upcase.bytes, audit->upcase.length_bytes) !=
        load32(entry + XUPCASE_CHECKSUM))
        audit_flag(audit, FLAW_UPCASE, "the up-case table has a wrong checksum");
}

/* Whether the entries that a file's first one promises are there, in their order. */
static bool is_whole(const uint8_t *set, uint32_t slots_left)
{
    uint32_t count = set[XSET_SECONDARIES] + 1U;
    if (count < 3 || count > slots_left || set[XSET_STREAM] != XTYPE_STREAM)
        return false;
    uint32_t named = 2 + (uint32_t)divide_up(set[XSET_NAME_UNITS], XNAME_UNITS);
    for (uint32_t i = 2; i < count; i++)
        if (i < named ? set[i * DIRENT_BYTES] != XTYPE_NAME : set[i * DIRENT_BYTES] < 0xE0)
            return false;
    return named > 2 && named <= count;
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(a, b);
}

static char *read_name(struct audit *audit, struct listing *listing, const uint8_t *set)
{
    uint16_t units[256] = {0};
    char name[NAME_TEXT_BYTES];
    char *path = NULL;
    bool is_legal = true;

    for (size_t i = 0; i < set[XSET_NAME_UNITS]; i++) {
        units[i] = load16(set + xset_unit_offset(i));
        is_legal &= units[i] >= ' ' && (units[i] > 0x7F || !strchr("\"*/:<>?\\|", units[i]));
    }
    name_from_units(name, units);
    if (asprintf(&path, "%s/%s", listing->path, name) < 0)
        abort();
    for (size_t i = 0; units[i]; i++)
        units[i] = upcase_unit(&audit->upcase, units[i]);
    name_from_units(name, units);
    char *key = memory_string(name);
    bool is_repeated = *(char **)tsearch(key, &listing->names, compare_names) != key;
    if (is_repeated)
        free(key);
    if (is_repeated || !is_legal)
        audit_flag(audit, FLAW_BAD_ENTRY, "%s: a bad or repeated name", path);
    if (upcase_name_hash(&audit->upcase, set) != load16(set + XSET_NAME_HASH))
        audit_flag(audit, FLAW_UPCASE, "%s: a wrong name hash", path);
    return path;
}

static bool stream_is_sound(const struct audit *audit, const uint8_t *set, bool is_directory)
{
    uint64_t length = load64(set + XSET_LENGTH);
    uint64_t valid = load64(set + XSET_VALID);
    bool is_empty = length == 0;

    return set[XSET_FLAGS] & XFLAG_POSSIBLE && valid <= length &&
           is_empty == (load32(set + XSET_CLUSTER) == 0) &&
           !(is_empty && set[XSET_FLAGS] & XFLAG_NO_CHAIN) &&
           (!is_directory || (valid == length && length % audit->layout.cluster_bytes == 0));
}

/* The file in which a stopped fatftl card keeps what a PC must not touch. */
static bool is_hidden_state(const struct audit_file *file)
{
    return fnmatch("/FATFTL~*.SYS", file->path, FNM_PATHNAME) == 0 && file->clusters.count &&
           (file->attributes & HIDDEN_AND_SYSTEM) == HIDDEN_AND_SYSTEM;
}

static void add_file(struct walk *walk, struct listing *listing, uint32_t slot)
{
    struct audit *audit = walk->audit;
    const struct audit_file *parent = &audit->files.items[listing->index];
    const uint8_t *set = listing->slots + slot * DIRENT_BYTES;
    uint64_t length = load64(set + XSET_LENGTH);
    struct audit_file file = {
        .path = read_name(audit, listing, set),
        .parent = listing->index,
        .is_directory = set[XSET_ATTRIBUTES] & ATTR_DIRECTORY,
        .past_end_mark = listing->ended || parent->past_end_mark,
        .attributes = set[XSET_ATTRIBUTES],
        .created = load32(set + XSET_CREATED),
        .modified = load32(set + XSET_MODIFIED),
        .slot = slot,
        .name_slots = set[XSET_SECONDARIES],
        .entry = runs_locate(&parent->clusters, &audit->layout, slot * DIRENT_BYTES, NULL),
        .is_chained = !(set[XSET_FLAGS] & XFLAG_NO_CHAIN),
    };
    file.length_bytes = file.is_directory ? 0 : length;
    file.valid_bytes = file.is_directory ? 0 : load64(set + XSET_VALID);
    file.size_bytes = (uint32_t)min64(file.length_bytes, UINT32_MAX);
    if (!stream_is_sound(audit, set, file.is_directory))
        audit_flag(audit, FLAW_BAD_ENTRY, "%s: impossible lengths or flags", file.path);
    follow(walk, file.path, &file.clusters, load32(set + XSET_CLUSTER), clusters_for(audit, length),
           file.is_chained);
    ARRAY_EACH (run, &file.clusters)
        for (uint32_t i = 0; i < run->count; i++)
            file.is_unmarked |= !is_marked(walk, run->first + i);
    if (is_hidden_state(&file)) {
        audit->hidden_clusters += runs_length(&file.clusters);
        free(file.path);
        ARRAY_FREE(&file.clusters);
    } else {
        ARRAY_PUSH(&audit->files, file);
    }
}

static void read_label(struct audit *audit, const uint8_t *entry)
{
    uint16_t units[12] = {0};
    char text[NAME_TEXT_BYTES];
    for (size_t i = 0; i < min32(entry[1], 11); i++)
        units[i] = load16(entry + 2 + 2 * i);
    name_from_units(text, units);
    snprintf(audit->label, sizeof audit->label, "%.11s", text);
}

/* Returns how many slots it has read. A file whose set is not sealed is one that no driver opens.
 */
static uint32_t read_entry(struct walk *walk, struct listing *listing, uint32_t slot)
{
    struct audit *audit = walk->audit;
    const uint8_t *entry = listing->slots + slot * DIRENT_BYTES;
    bool in_root = listing->index == 0;

    if (entry[0] && listing->ended)
        audit_flag(audit, FLAW_END_MARK, "%s/: slot %u is past an end mark", listing->path, slot);
    listing->ended |= entry[0] == 0;
    if (entry[0] == XTYPE_FILE) {
        if (!is_whole(entry, listing->count - slot)) {
            audit_flag(audit, FLAW_BAD_ENTRY, "%s/: slot %u: half a set", listing->path, slot);
            return 1;
        }
        if (xset_checksum(entry) == load16(entry + XSET_CHECKSUM))
            add_file(walk, listing, slot);
        else
            audit_flag(audit, FLAW_CHECKSUM, "%s/: slot %u: a wrong checksum", listing->path, slot);
        return entry[XSET_SECONDARIES] + 1U;
    }
    if (entry[0] >= (XTYPE_IN_USE | XTYPE_SECONDARY))
        audit_flag(audit, FLAW_ORPHAN_NAME, "%s/: slot %u is in no set", listing->path, slot);
    else if (in_root && entry[0] == XTYPE_LABEL)
        read_label(audit, entry);
    else if (entry[0] & XTYPE_IN_USE && !(entry[0] & XTYPE_BENIGN) &&
             !(in_root && (entry[0] == XTYPE_BITMAP || entry[0] == XTYPE_UPCASE)))
        audit_flag(audit, FLAW_BAD_ENTRY, "%s/: slot %u: type %#x", listing->path, slot, entry[0]);
    return 1;
}

static void read_directory(struct walk *walk, size_t index)
{
    const struct audit_file *directory = &walk->audit->files.items[index];
    struct listing listing = {
        .index = index,
        .path = directory->path,
        .slots = read_clusters(walk, &directory->clusters, 0),
        .count =
            runs_length(&directory->clusters) * (walk->audit->layout.cluster_bytes / DIRENT_BYTES),
    };
    if (index == 0)
        read_tables(walk, &listing);
    for (uint32_t slot = 0; slot < listing.count;)
        slot += read_entry(walk, &listing, slot);
    tdestroy(listing.names, free);
    free(listing.slots);
}

static void compare_bitmap(struct walk *walk)
{
    struct audit *audit = walk->audit;
    for (uint32_t cluster = 2; cluster < audit->layout.cluster_end; cluster++) {
        bool marked = is_marked(walk, cluster);
        audit->free_clusters += !marked;
        if (walk->reached[cluster] && !marked)
            audit_flag(audit, FLAW_UNMARKED, "cluster %u is in use, and free in the bitmap",
                       cluster);
        if (!walk->reached[cluster] && marked && link_of(walk, cluster) != XLINK_BAD)
            audit_flag(audit, FLAW_LOST_CHAIN, "cluster %u is lost", cluster);
    }
}

static bool region_is_sealed(const uint8_t *region, size_t sector_bytes)
{
    uint32_t sum = xboot_checksum(region, sector_bytes);
    for (size_t at = 0; at < sector_bytes; at += 4)
        if (load32(region + (XBOOT_REGION_SECTORS - 1) * sector_bytes + at) != sum)
            return false;
    return true;
}

/* No driver mounts a volume whose main region is not sealed, so that is an error and no flaw. */
static void check_boot_regions(struct walk *walk)
{
    struct audit *audit = walk->audit;
    const struct fat32_layout *layout = &audit->layout;
    size_t length = (size_t)XBOOT_REGION_SECTORS * layout->sector_bytes;
    uint8_t *boot = memory_zeroed(2, length);
    uint64_t clusters = layout->cluster_end - 2;
    uint64_t percent = (clusters - audit->free_clusters) * 100 / clusters;

    walk->error =
        walk->error ?: audit->disk.read(audit->disk.context, boot, 2 * length, layout->start);
    if (!region_is_sealed(boot, layout->sector_bytes))
        walk->error = walk->error ?: -EINVAL;
    if (!region_is_sealed(boot + length, layout->sector_bytes) ||
        memcmp(boot, boot + length, XBOOT_FLAGS) != 0)
        audit_flag(audit, FLAW_FATS_DIFFER, "the backup boot region differs");
    if (boot[XBOOT_FLAGS] & XBOOT_DIRTY)
        audit_flag(audit, FLAW_DIRTY, "the dirty flag is set");
    /* Linux and mkfs.exfat leave it at 0. */
    if (boot[XBOOT_PERCENT] != 0xFF && boot[XBOOT_PERCENT] != 0 && boot[XBOOT_PERCENT] != percent)
        audit_flag(audit, FLAW_FREE_COUNT, "%u%% is not what is in use", boot[XBOOT_PERCENT]);
    if (link_of(walk, 0) != XLINK_MEDIA || link_of(walk, 1) != XLINK_END)
        audit_flag(audit, FLAW_BROKEN_CHAIN, "the FAT begins wrongly");
    free(boot);
}

int exfat_audit(struct audit *audit)
{
    struct walk walk = {.audit = audit, .fat = layout_read_fat(&audit->layout, &audit->disk, 0)};
    struct audit_file root = {.path = memory_string(""), .is_directory = true, .is_chained = true};

    ARRAY_PUSH(&audit->files, root);
    if (!walk.fat)
        return -EIO;
    walk.reached = memory_zeroed(audit->layout.cluster_end, sizeof(bool));
    follow(&walk, "/", &audit->files.items[0].clusters, audit->layout.root_cluster, UINT32_MAX,
           true);
    for (size_t i = 0; i < audit->files.count; i++)
        if (audit->files.items[i].is_directory)
            read_directory(&walk, i);
    compare_bitmap(&walk);
    check_boot_regions(&walk);
    free(walk.fat);
    free(walk.bitmap);
    free(walk.reached);
    return walk.error;
}
