/*
 * A volume opened by name: the card, the NVRAM and the engine on them, for the plugin and the
 * command. Functions return 0 or a negative errno, having reported the cause.
 */
#ifndef FATFTL_FTL_MEDIA_H
#define FATFTL_FTL_MEDIA_H

#include "ftl/ftl.h"
#include "ftl/nvrams.h"

struct media_names {
    const char *const *cards; /* paths or NBD URIs; several make an array */
    size_t card_count;
    /* Null for the default; see nvrams.h. Of an array, that is beside the member that came first
     * when it was made. */
    const char *nvram;
    uint64_t nvram_bytes; /* if it has to be created; 0 for the default */
    enum flush_mode flush;
};

struct media {
    struct card *card;
    struct nvrams nvrams;
    struct ftl *ftl;
    bool keeps_nvram;
};

/*
 * Opens all three for `options->purpose`. A missing card is created only to be formatted, and only
 * given `options->size_bytes`. FTL_INSPECT opens read-only, and does without an NVRAM that is
 * missing. On failure every file that it created is gone again and `media` is all null. No thread
 * runs yet, so the caller may fork.
 */
int media_open(struct media *media, const struct media_names *names,
               const struct ftl_options *options);

/* Starts the threads of the card and, as ftl_start, of the volume. */
int media_start(struct media *media);

/*
 * A clean stop, as ftl_close. Closes all three either way. Unless the purpose was to serve, an
 * NVRAM that media_open created is removed once the card no longer needs it.
 */
int media_close(struct media *media);

/* In place of media_start, if writing was deferred: leaves all as media_open found it. */
void media_undo(struct media *media);

#endif
