#include "ftl/media.h"

#include "card/open.h"

static bool may_format(enum ftl_purpose purpose)
{
    return purpose == FTL_SERVE || purpose == FTL_FORMAT || purpose == FTL_ERASE;
}

static int open_card(struct media *media, const struct media_names *names,
                     const struct ftl_options *options)
{
    struct card_options card_options = {
        .read_only = options->purpose == FTL_INSPECT,
        .force = options->purpose == FTL_ERASE,
        .page_bytes = options->page_bytes,
        .unit_bytes = options->unit_bytes,
        .report = options->report,
    };

    if (options->size_bytes && names->card_count && may_format(options->purpose)) {
        int error =
            ftl_card_bytes(options, (uint32_t)names->card_count, &card_options.create_bytes);
        if (error)
            return error;
    }
    return card_open(&media->card, names->cards, names->card_count, &card_options);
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
                    .create_bytes = names->nvram_bytes,
                    .report = options->report},
    };

    *media = (struct media){.keeps_nvram = options->purpose == FTL_SERVE};
    int error = open_card(media, names, options);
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

    return error ? error : ftl_start(media->ftl);
}

int media_close(struct media *media)
{
    int error = ftl_close(media->ftl);

    release(media, false, !error && !media->keeps_nvram);
    return error;
}
