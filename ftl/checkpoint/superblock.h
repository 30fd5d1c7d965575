/* The root of the hidden state, in the card view's reserved area. See docs/format.md. */
#ifndef FATFTL_FTL_CHECKPOINT_SUPERBLOCK_H
#define FATFTL_FTL_CHECKPOINT_SUPERBLOCK_H

#include "ftl/checkpoint/version.h"
#include "ftl/place/layout.h"
#include "journal/frames.h"
#include "journal/log.h"

/* What it takes of its page. */
#define SUPERBLOCK_BYTES 2048U

enum superblock_state {
    SUPERBLOCK_FORMING, /* being formatted or adopted; no client has seen the volume */
    SUPERBLOCK_RUNNING,
    SUPERBLOCK_CLEAN,
};

struct superblock {
    uint32_t version; /* of the journal that it leads to, so a migration is one move of that */
    struct log_owner owner;
    uint64_t generation;
    enum superblock_state state;
    bool is_all_files; /* the card view shows all that the volume holds, so it can be adopted */
    bool has_reused;   /* free pages that the journal has hashes of may have been written since */
    struct layout layout;
    struct fs_geometry volume; /* the volume's FAT32, if is_all_files */
    struct frames journal;     /* positioned at its first frame */
    uint64_t frames_end;       /* the journal goes at least up to this number */
    uint64_t stage_id;         /* names the stage in shared memory, or is 0 */
};

enum superblock_verdict {
    SUPERBLOCK_NONE,
    SUPERBLOCK_NEWER,
    SUPERBLOCK_GOOD,
};

void superblock_encode(const struct superblock *superblock, uint8_t *bytes);

uint32_t superblock_version(const uint8_t *bytes);

/* Where it says that its card view starts, and whether it has its hash, in any version. */
uint32_t superblock_start(const uint8_t *bytes);
bool superblock_is_intact(const uint8_t *bytes);

/* `sector` is where the bytes were found. If it is good, the caller clears its journal's area. */
enum superblock_verdict superblock_decode(struct superblock *superblock, const uint8_t *bytes,
                                          uint32_t sector, uint32_t card_sectors);

#endif
