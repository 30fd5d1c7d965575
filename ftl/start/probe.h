/* What a card holds, found without writing to it. */
#ifndef FATFTL_FTL_START_PROBE_H
#define FATFTL_FTL_START_PROBE_H

#include "fs/disk.h"
#include "ftl/checkpoint/superblock.h"

enum probe_kind {
    PROBE_BLANK,
    PROBE_OURS,
    PROBE_NEWER, /* ours, in a later version of the format */
    PROBE_PLAIN, /* a filesystem that we could adopt */
    PROBE_FOREIGN,
};

struct probe {
    enum probe_kind kind;
    const char *what;             /* for a message: "an ext4 filesystem" */
    struct superblock superblock; /* if ours; the caller clears its journal's area */
    uint64_t generation;          /* the highest of any superblock, ours or left over */
    uint32_t newer_version;
    uint32_t weaker_superblock;
    uint32_t good_superblocks;
    bool has_filesystem;
    struct fs_geometry geometry;
};

int probe_card(struct card *card, struct probe *probe);

/* Finds the filesystem that begins at `start`, as a source shows it. */
int probe_boot(const struct sector_source *source, uint32_t start, struct probe *probe);

#endif
