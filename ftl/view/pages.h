/*
 * The pages that are overwritten in place: the card view's boot sector, FAT and directories.
 *
 * Their new images go into the journal first, as intents, so a page that a cut tears or destroys is
 * rebuilt whole, neighbours included. Their hashes are kept, to tell at the next start whether a PC
 * has been at the card.
 */
#ifndef FATFTL_FTL_VIEW_PAGES_H
#define FATFTL_FTL_VIEW_PAGES_H

#include "base/codec.h"
#include "base/source.h"
#include "ftl/place/layout.h"

struct intent {
    uint32_t page;
    uint32_t phase; /* a flush separates one from the next */
    uint8_t *image;
    uint32_t *old_hashes; /* of each sector that it replaces */
};

struct pages {
    struct card *card;
    struct faults *faults;
    const struct layout *layout;
    struct extents hashes;  /* page to hash */
    struct extents unsaved; /* pages whose hashes no durable checkpoint has */
    bool lacks_hints;       /* the hashes were loaded from format version 1 */
    struct {
        ARRAY_OF(struct intent);
    } intents;
};

/* How the card differs from the hashes. */
struct pages_verdict {
    uint32_t edited;  /* pages that hold something else that makes sense */
    uint32_t damaged; /* pages that hold nonsense, or a change that no PC would make */
    struct extents
        unsound; /* sectors of those, and of pages that a cut left unfinished; to clear */
};

/* The card as it will be once the intents are written. */
struct sector_source pages_source(struct pages *pages);

/* Notes a page's image, and adds an intent if it differs from `old`. */
void pages_intend(struct pages *pages, uint32_t page, uint32_t phase, const uint8_t *old,
                  const uint8_t *image);

void pages_forget(struct pages *pages, uint32_t page, uint32_t count);

/*
 * Writes the intents, durably, and drops them. They must be in a durable checkpoint. A page that is
 * known to be bad, and fails again, is left as it is and noted as stuck.
 */
int pages_write(struct pages *pages);

/* Likewise for a start, which gives up on any bad page at once: nothing else is written yet. */
int pages_write_inherited(struct pages *pages);

/* Whether a page, as it was just read, is what it should be as far as is known. */
bool pages_is_sound(const struct pages *pages, uint32_t page, const uint8_t *image);

void pages_drop_intents(struct pages *pages);
/* The parts of a checkpoint. Once that is durable, the hashes count as saved. */
void pages_encode_hashes(const struct pages *pages, struct encoder *encoder, bool is_snapshot);
void pages_decode_hashes(struct pages *pages, struct decoder *decoder);
void pages_note_saved(struct pages *pages);
void pages_encode_intents(const struct pages *pages, struct encoder *encoder);
void pages_decode_intents(struct pages *pages, struct decoder *decoder);

/* Reads every hashed page, and keeps only the intents that a cut left unfinished. */
int pages_verify(struct pages *pages, struct pages_verdict *verdict);

void pages_free(struct pages *pages);

#endif
