#include "ftl/media.h"

#include <unistd.h>

#include "card/open.h"
#include "card/overlay.h"

static bool may_format(enum ftl_purpose purpose)
{
    return purpose == FTL_SERVE || purpose == FTL_FORMAT || purpose == FTL_ERASE;
}

static int open_card(struct media *media, const struct media_names *names,
                     const struct ftl_options *options)
{
    struct card_options card_options = {
        .read_only = options->purpose == FTL_INSPECT || options->read_only,
        .force = options->purpose == FTL_ERASE,
        .page_bytes = options->page_bytes,
        .unit_bytes = options->unit_bytes,
        .report = options->report,
    };

    if (options->size_bytes && names->card_count && may_format(options->purpose) &&
        !options->read_only) {
        int error =
            ftl_card_bytes(options, (uint32_t)names->card_count, &card_options.create_bytes);
        if (error)
            return error;
    }
    int error = card_open(&media->card, names->cards, names->card_count, &card_options);
    if (!error && options->read_only)
        media->card = card_overlay(media->card);
    return error;
}

static void release(struct media *media, bool undo_card, bool undo_nvram)
{
    nvrams_close(&media->nvrams, undo_nvram);
    if (media->card)
        media->card->ops->close(media->card, undo_card);
    *media = (struct media){0};
}

int media_open(struct media *media, const struct media_names *names,
               const struct ftl_options *options)
{
    struct ftl_options placed = *options;
    struct nvram_wish wish = {
        .path = names->nvram,
        .flush = names->flush,
        .options = {.read_only = options->purpose == FTL_INSPECT,
                    .copy_on_write = options->read_only,
                    .create_bytes = names->nvram_bytes,
                    .report = options->report},
    };

    *media = (struct media){.keeps_nvram = options->purpose == FTL_SERVE};
    bool is_missing = names->card_count == 1 && access(names->cards[0], F_OK) != 0;
    int error = open_card(media, names, options);
    /* A file that is new has nothing to lose, and is removed if the start fails. */
    if (!error && is_missing && media->card->path)
        placed.defers_writing = false;
    if (!error)
        error = nvrams_open(&media->nvrams, media->card, &wish, &placed);
    if (!error)
        error = ftl_open(&media->ftl, media->card, media->nvrams.current, &placed);
    if (error)
        release(media, true, true);
    else if (options->purpose == FTL_SERVE)
        nvrams_advise(&media->nvrams, &wish, &placed);
    return error;
}

int media_start(struct media *media)
{
    struct card *card = media->card;
    int error = card->ops->start ? card->ops->start(card) : 0;

    if (!error)
        error = ftl_start(media->ftl);
    if (!error)
        nvrams_drop_former_stage(&media->nvrams);
    return error;
}

int media_close(struct media *media)
{
    int error = ftl_close(media->ftl);

    release(media, false, !error && !media->keeps_nvram);
    return error;
}

void media_undo(struct media *media)
{
    (void)ftl_close(media->ftl);
    release(media, true, true);
}
