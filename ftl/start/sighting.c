#include "ftl/start/sighting.h"

#include "fs/signatures.h"

/* A boot sector that differs from its backup by no more is that sector, damaged. */
#define MAX_FLIPPED_BITS 8U

static void consider(struct sighting *sighting, struct superblock *found, uint32_t sector)
{
    sighting->is_uneven |=
        sighting->good_superblocks > 0 && found->generation != sighting->superblock.generation;
    if (sighting->good_superblocks++ > 0 && found->generation <= sighting->superblock.generation) {
        extents_clear(&found->journal.area);
        return;
    }
    extents_clear(&sighting->superblock.journal.area);
    sighting->superblock = *found;
    sighting->weaker_superblock = sector == found->layout.superblocks[0];
}

/* Neither page size nor origin is known yet, so every sector within reach is tried. */
static int find_superblocks(struct sighting *sighting, const struct sector_source *card)
{
    uint32_t count = min32(LAYOUT_SUPERBLOCK_REACH, card->sectors - sighting->start);
    uint8_t *bytes = memory_resize(NULL, count, SECTOR_BYTES);
    uint32_t claimed_version = 0;
    int error = source_read(card, bytes, sighting->start, count);

    for (uint32_t at = 0; at + SUPERBLOCK_BYTES / SECTOR_BYTES <= count && !error; at++) {
        const uint8_t *candidate = bytes + sector_bytes(at);
        struct superblock found;
        uint32_t sector = superblock_start(candidate) + at;
        enum superblock_verdict verdict =
            superblock_decode(&found, candidate, sector, LAYOUT_MAX_SECTORS);
        if (verdict == SUPERBLOCK_GOOD)
            consider(sighting, &found, sector);
        if (verdict == SUPERBLOCK_NEWER)
            claimed_version = superblock_version(candidate);
        if (verdict == SUPERBLOCK_NEWER && superblock_is_intact(candidate))
            sighting->newer_version = claimed_version;
    }
    /* A later version may be hashed in another way, but then it has replaced both copies. */
    if (sighting->good_superblocks == 0)
        sighting->newer_version = claimed_version;
    free(bytes);
    return error;
}

/*
 * No formatter makes the card view's one table at the same place and of the same size, so that
 * outlives a new serial number. Until an adoption ends the card has its own tables. When the view
 * changes its kind, the superblocks say so before the boot sector does.
 */
bool sighting_matches(const struct layout *layout, const struct fs_geometry *geometry,
                      int64_t origin)
{
    bool has_own_table =
        geometry->fat_count == 1 && geometry->fat_start == layout->fat_start + origin &&
        geometry->fat_start > layout->superblocks[1] + origin && layout->superblocks[1] != 0;

    /* The superblocks are the first to know that the table is being made smaller (narrow.h). */
    bool is_placed = geometry->data_start == layout->data_start + origin ||
                     (has_own_table && geometry->data_start > layout->data_start + origin &&
                      geometry->serial == layout->serial);

    return is_placed && (geometry->serial == layout->serial ||
                         (geometry->kind == layout->kind && has_own_table));
}

static int count_flipped_bits(const struct sector_source *card, const struct fs_geometry *geometry,
                              uint32_t *bits)
{
    uint8_t sectors[2][SECTOR_BYTES] = {0};
    int error = source_read(card, sectors[0], geometry->start, 1);

    if (!error)
        error = source_read(card, sectors[1], geometry->backup_sector, 1);
    *bits = 0;
    for (size_t i = 0; i < SECTOR_BYTES; i++)
        *bits += (uint32_t)__builtin_popcount(sectors[0][i] ^ sectors[1][i]);
    return error;
}

/* A superblock can outlive its card's use: formatting on a PC need not overwrite it. */
static int judge_boot(struct sighting *sighting, const struct sector_source *card)
{
    static const struct fs_partitions no_table;
    const struct layout *layout = &sighting->superblock.layout;
    const struct fs_partition place = {.start = sighting->start};
    struct fs_content boot;
    struct fs_content backup;
    struct fs_signature other;
    uint32_t bits = UINT32_MAX;
    int error = fs_disk_examine(card, &no_table, &place, &boot);

    if (error || (boot.fit > FS_FIT_OUTRANKED &&
                  sighting_matches(layout, &boot.geometry, sighting_origin(sighting))))
        return error;
    error = fs_disk_examine_backup(card, &no_table, &place, &backup);
    if (!error && backup.fit != FS_FIT_NONE && boot.fit != FS_FIT_OUTRANKED &&
        sighting_matches(layout, &backup.geometry, sighting_origin(sighting)))
        error = count_flipped_bits(card, &backup.geometry, &bits);
    if (!error)
        error = fs_signature_find(card, sighting->start, &other);
    if (error || bits <= MAX_FLIPPED_BITS)
        return error;
    /* Seen from a start that is wrong by a page, either superblock passes for the other. */
    bool is_placed = bits != UINT32_MAX || sighting->good_superblocks > 1 ||
                     sighting_origin(sighting) == 0 ||
                     sighting->superblock.state == SUPERBLOCK_FORMING;
    sighting->is_left_over = boot.fit != FS_FIT_NONE || other.what || !is_placed;
    return error;
}

int sighting_look(struct sighting *sighting, const struct sector_source *card, uint32_t start)
{
    *sighting = (struct sighting){.start = start};
    int error = find_superblocks(sighting, card);

    return error || sighting->good_superblocks == 0 ? error : judge_boot(sighting, card);
}
