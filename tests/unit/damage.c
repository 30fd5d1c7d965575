#include "tests/unit/damage.h"

#include "tests/support/fields.h"
#include "tests/support/mkfs.h"
#include "tests/unit/workload.h"

#define FOLDER "/DCIM/100MEDIA"
#define VICTIM_BYTES (10 * DAMAGE_CLUSTER_BYTES - 100)

const struct sample victim = {FOLDER "/The victim.mp4", VICTIM_BYTES, 1};
const struct sample bystanders[] = {{"/DCIM/Zeugin Ö.mp4", 30000, 2}, {"/NOTES.TXT", 700, 3}};

void poke(const struct disk *disk, uint64_t offset, const void *bytes, size_t length_bytes)
{
    uint8_t sector[SECTOR_BYTES];
    uint64_t start = offset - offset % SECTOR_BYTES;
    OK(disk->read(disk->context, sector, sizeof sector, start));
    memcpy(sector + (offset - start), bytes, length_bytes);
    OK(disk->write(disk->context, sector, sizeof sector, start));
}

void poke32(const struct disk *disk, uint64_t offset, uint32_t value)
{
    uint8_t bytes[4];
    store32(bytes, value);
    poke(disk, offset, bytes, sizeof bytes);
}

void poke_link(const struct audit *audit, uint32_t cluster, uint32_t link)
{
    for (uint32_t copy = 0; copy < audit->layout.fat_count; copy++)
        poke32(&audit->disk, layout_link(&audit->layout, copy, cluster), link);
}

static void poke8(const struct audit *audit, uint64_t offset, uint8_t value)
{
    poke(&audit->disk, offset, &value, 1);
}

static uint64_t entry_of(const struct audit *audit, const char *path)
{
    return audit_find(audit, path)->entry;
}

static uint32_t first_of(const struct audit *audit, const char *path)
{
    return runs_first(&audit_find(audit, path)->clusters);
}

/* Writes an entry in the victim's directory, `distance` slots after the victim's. */
static void add_entry(const struct audit *audit, uint32_t distance, uint8_t attributes,
                      uint32_t cluster, uint32_t size_bytes)
{
    uint8_t entry[DIRENT_BYTES] = "EXTRA      ";
    entry[DIRENT_ATTRIBUTES] = attributes;
    dirent_set_cluster(entry, cluster);
    store32(entry + DIRENT_SIZE, size_bytes);
    poke(&audit->disk, entry_of(audit, victim.path) + distance * DIRENT_BYTES, entry, sizeof entry);
}

static void set_size(const struct audit *audit, uint32_t size_bytes)
{
    poke32(&audit->disk, entry_of(audit, victim.path) + DIRENT_SIZE, size_bytes);
}

static void lengthen_size(const struct audit *audit)
{
    set_size(audit, VICTIM_BYTES + 3 * DAMAGE_CLUSTER_BYTES);
}

static void make_size_absurd(const struct audit *audit)
{
    set_size(audit, UINT32_MAX);
}

static void shorten_size(const struct audit *audit)
{
    set_size(audit, 3000);
}

static void free_chain(const struct audit *audit)
{
    for (uint32_t i = 0; i < 10; i++)
        poke_link(audit, first_of(audit, victim.path) + i, 0);
}

static void free_chain_end(const struct audit *audit)
{
    poke_link(audit, first_of(audit, victim.path) + 9, 0);
}

static void link_out_of_range(const struct audit *audit)
{
    poke_link(audit, first_of(audit, victim.path) + 9, audit->layout.cluster_end + 5);
}

static void loop_chain(const struct audit *audit)
{
    poke_link(audit, first_of(audit, victim.path) + 9, first_of(audit, victim.path) + 2);
}

static void run_into_bystander(const struct audit *audit)
{
    poke_link(audit, first_of(audit, victim.path) + 9, first_of(audit, bystanders[0].path) + 3);
}

static void lose_entry(const struct audit *audit)
{
    const struct audit_file *file = audit_find(audit, victim.path);
    for (uint32_t i = 0; i <= file->name_slots; i++)
        poke8(audit, file->entry - i * DIRENT_BYTES, DIRENT_DELETED);
}

static void lose_directory(const struct audit *audit)
{
    poke8(audit, entry_of(audit, FOLDER), DIRENT_DELETED);
}

static void name_twice(const struct audit *audit)
{
    add_entry(audit, 1, ATTR_ARCHIVE, first_of(audit, victim.path), VICTIM_BYTES);
}

static void list_ancestor(const struct audit *audit)
{
    add_entry(audit, 1, ATTR_DIRECTORY, first_of(audit, "/DCIM"), 0);
}

static void loop_directory(const struct audit *audit)
{
    poke_link(audit, first_of(audit, FOLDER), first_of(audit, FOLDER));
}

static void misdirect_dot_dot(const struct audit *audit)
{
    uint64_t dots = layout_cluster(&audit->layout, first_of(audit, FOLDER));
    poke8(audit, dots + DIRENT_BYTES + DIRENT_LOW, 0);
}

static void leave_end_mark(const struct audit *audit)
{
    add_entry(audit, 3, ATTR_ARCHIVE, 0, 0);
}

static void halve_long_name(const struct audit *audit)
{
    poke8(audit, entry_of(audit, victim.path) - 2 * DIRENT_BYTES, DIRENT_DELETED);
}

static void strand_long_name(const struct audit *audit)
{
    uint8_t piece[DIRENT_BYTES] = {DIRENT_LAST_PIECE | 1,
                                   'x', [DIRENT_ATTRIBUTES] = ATTR_LONG_NAME};
    poke(&audit->disk, entry_of(audit, victim.path) + DIRENT_BYTES, piece, sizeof piece);
}

static void stale_mirror(const struct audit *audit)
{
    poke32(&audit->disk, layout_link(&audit->layout, 1, first_of(audit, victim.path)), 0);
}

static void set_dirty_in_boot(const struct audit *audit)
{
    poke8(audit, audit->layout.start + BPB_STATE, 1);
}

static void set_dirty_in_fat(const struct audit *audit)
{
    poke_link(audit, 1, 0x07FFFFFF);
}

static void miscount_free(const struct audit *audit)
{
    poke32(&audit->disk, audit->layout.info + FSI_FREE, 17);
}

const struct damage damages[] = {
    {"size longer than chain", lengthen_size, FLAW_SHORT_CHAIN, VICTIM_BYTES, true},
    {"absurd size", make_size_absurd, FLAW_SHORT_CHAIN, VICTIM_BYTES, true},
    {"size shorter than chain", shorten_size, FLAW_LONG_CHAIN, 3000, true},
    {"entry over a freed chain", free_chain, FLAW_BROKEN_CHAIN, 0, false},
    {"chain runs into a free cluster", free_chain_end, FLAW_BROKEN_CHAIN, 9 * DAMAGE_CLUSTER_BYTES,
     true},
    {"link out of range", link_out_of_range, FLAW_BROKEN_CHAIN, VICTIM_BYTES, true},
    {"chain loops", loop_chain, FLAW_CROSS_LINK, VICTIM_BYTES, true},
    {"chain runs into another", run_into_bystander, FLAW_CROSS_LINK, VICTIM_BYTES, true},
    {"lost chain", lose_entry, FLAW_LOST_CHAIN, VICTIM_BYTES, false},
    {"unlisted directory", lose_directory, FLAW_LOST_CHAIN, VICTIM_BYTES, false},
    {"two names", name_twice, FLAW_CROSS_LINK, VICTIM_BYTES, false},
    {"directory lists its ancestor", list_ancestor, FLAW_CROSS_LINK, VICTIM_BYTES, true},
    {"directory's chain loops", loop_directory, FLAW_CROSS_LINK, VICTIM_BYTES, true},
    {"wrong ..", misdirect_dot_dot, FLAW_BAD_ENTRY, VICTIM_BYTES, true},
    {"end mark in mid-directory", leave_end_mark, FLAW_END_MARK, VICTIM_BYTES, true},
    {"half a long name", halve_long_name, FLAW_ORPHAN_NAME, VICTIM_BYTES, false},
    {"long name with no entry", strand_long_name, FLAW_ORPHAN_NAME, VICTIM_BYTES, true},
    {"FATs differ", stale_mirror, FLAW_FATS_DIFFER, VICTIM_BYTES, true},
    {"dirty flag in the boot sector", set_dirty_in_boot, FLAW_DIRTY, VICTIM_BYTES, true},
    {"dirty flag in the FAT", set_dirty_in_fat, FLAW_DIRTY, VICTIM_BYTES, true},
    {"wrong free count", miscount_free, FLAW_FREE_COUNT, VICTIM_BYTES, true},
};

const size_t damage_count = COUNT_OF(damages);

void make_undamaged(const struct disk *disk)
{
    struct client *client;
    OK(mkfs(disk, &(struct mkfs_options){.cluster_bytes = DAMAGE_CLUSTER_BYTES}));
    OK(client_mount(&client, disk, &(struct client_options){0}));
    put_sample(client, victim);
    for (size_t i = 0; i < COUNT_OF(bystanders); i++)
        put_sample(client, bystanders[i]);
    OK(client_unmount(client));
}

void inflict(const struct damage *damage, const struct disk *disk)
{
    struct audit audit;
    OK(audit_open(&audit, disk));
    damage->apply(&audit);
    audit_free(&audit);
}

void expect_mended(const struct damage *damage, const struct disk *disk)
{
    expect_clean(disk);
    for (size_t i = 0; i < COUNT_OF(bystanders); i++)
        expect_sample(disk, bystanders[i]);
    if (damage->kept_bytes)
        CHECK(count_copies(disk, (struct sample){NULL, damage->kept_bytes, victim.tag}) == 1);
    CHECK(!damage->keeps_path || has_path(disk, victim.path));
}
