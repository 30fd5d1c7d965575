#include "ftl/media.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"
#include "card/open.h"

#define NVRAM_SUFFIX ".nvram"
#define TEMPORARY_NVRAM_BYTES (UINT64_C(16) << 20)

static bool may_format(enum ftl_purpose purpose)
{
    return purpose == FTL_SERVE || purpose == FTL_FORMAT || purpose == FTL_ERASE;
}

static bool makes_new_volume(enum ftl_purpose purpose)
{
    return purpose == FTL_FORMAT || purpose == FTL_ERASE || purpose == FTL_ADOPT;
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

/* A string to free(), or null if the NVRAM has no name. */
static char *nvram_path(const struct card *card, const struct media_names *names)
{
    if (names->nvram)
        return memory_string(names->nvram);
    if (!card->path)
        return NULL;
    char *path = memory_zeroed(strlen(card->path) + sizeof NVRAM_SUFFIX, 1);
    stpcpy(stpcpy(path, card->path), NVRAM_SUFFIX);
    return path;
}

/* For a job that needs an NVRAM only until its clean stop. /tmp may be read-only. */
static int open_temporary_nvram(struct media *media, const struct nvram_options *options)
{
    char path[] = "/dev/shm/fatftl-nvram.XXXXXX";
    struct nvram_options small = {.create_bytes = TEMPORARY_NVRAM_BYTES, .report = options->report};
    int fd = mkostemp(path, O_CLOEXEC);

    if (fd < 0)
        return report_error(&options->report, -EIO,
                            "%s: cannot be created: %s; name an NVRAM with --nvram", path,
                            strerror(errno));
    close(fd);
    int error = nvram_open(&media->nvram, path, &small);
    unlink(path);
    return error;
}

static int open_nvram(struct media *media, const struct media_names *names,
                      const struct ftl_options *options)
{
    struct nvram_options nvram_options = {
        .read_only = options->purpose == FTL_INSPECT,
        .create_bytes = names->nvram_bytes,
        .report = options->report,
    };
    char *path = nvram_path(media->card, names);

    if (!path && nvram_options.read_only)
        return 0;
    if (!path && makes_new_volume(options->purpose))
        return open_temporary_nvram(media, &nvram_options);
    if (!path)
        return report_error(&options->report, -EINVAL,
                            "%s: is not a regular file, so its NVRAM has no default place; name "
                            "one (nvram= to the server, --nvram to fatftl)",
                            media->card->name);
    int error = nvram_open(&media->nvram, path, &nvram_options);
    free(path);
    return error == -ENOENT && nvram_options.read_only ? 0 : error;
}

static bool shares_disk(const struct media *media)
{
    struct stat card;
    struct stat nvram;

    return media->nvram && !media->nvram->is_volatile && media->card->path &&
           media->card->members == 1 && stat(media->card->path, &card) == 0 &&
           stat(media->nvram->name, &nvram) == 0 && S_ISREG(nvram.st_mode) &&
           card.st_dev == nvram.st_dev;
}

static void release(struct media *media, bool undo_card, bool undo_nvram)
{
    if (media->nvram)
        media->nvram->ops->close(media->nvram, undo_nvram);
    if (media->card)
        media->card->ops->close(media->card, undo_card);
    *media = (struct media){0};
}

int media_open(struct media *media, const struct media_names *names,
               const struct ftl_options *options)
{
    *media = (struct media){.keeps_nvram = options->purpose == FTL_SERVE};
    int error = open_card(media, names, options);
    if (!error)
        error = open_nvram(media, names, options);
    if (!error) {
        struct ftl_options placed = *options;
        placed.nvram_shares_disk = shares_disk(media);
        error = ftl_open(&media->ftl, media->card, media->nvram, &placed);
    }
    if (error) {
        release(media, true, true);
        return error;
    }
    if (options->purpose == FTL_SERVE && media->nvram && media->nvram->is_volatile)
        report_notice(&options->report,
                      "%s: is on tmpfs, so a power cut loses flushed writes that have not reached "
                      "the card, as if the card were pulled: up to the last 10 s of a recording. "
                      "To keep them, put the NVRAM on pmem or on another disk",
                      media->nvram->name);
    return 0;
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
