#include "ftl/nvrams.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/random.h"
#include "ftl/start/probe.h"

#define NVRAM_SUFFIX ".nvram"

/* It never holds more than a few seconds of writes. */
#define STAGE_BYTES (16 * MIB)

/* What a card that was left running says of its log. All zeros for any other card. */
struct last_run {
    struct log_owner owner;
    uint64_t stage_id;
};

static int find_last_run(struct card *card, struct last_run *last)
{
    struct probe probe;
    int error = probe_card(card, 0, &probe);

    *last = (struct last_run){0};
    if (!error && probe.kind == PROBE_OURS && probe.superblock.state == SUPERBLOCK_RUNNING)
        *last = (struct last_run){probe.superblock.owner, probe.superblock.stage_id};
    extents_clear(&probe.superblock.journal.area);
    return error;
}

/* A string to free(), or null if the card is no regular file. */
static char *default_path(const struct card *card)
{
    if (!card->path)
        return NULL;
    char *path = memory_zeroed(strlen(card->path) + sizeof NVRAM_SUFFIX, 1);
    stpcpy(stpcpy(path, card->path), NVRAM_SUFFIX);
    return path;
}

static int open_place(struct nvram **nvram, const char *path, uint64_t stage_id,
                      const struct nvram_options *options)
{
    return path ? nvram_open(nvram, path, options) : nvram_open_shared(nvram, stage_id, options);
}

/* Opens the file at `path`, or else the last run's stage, if it has that run's log. */
static int open_last_log(struct nvram **nvram, const char *path, const struct last_run *last,
                         const struct nvram_options *options)
{
    struct nvram_options looking = {.read_only = true, .report = options->report};
    struct nvram *found;
    struct log_owner owner;

    if (path ? !last->owner.card_id : !last->stage_id)
        return 0;
    int error = open_place(&found, path, last->stage_id, &looking);
    if (error)
        return error == -ENOENT ? 0 : error;
    bool has_log = log_identify(found, &owner) == LOG_IN_USE &&
                   owner.card_id == last->owner.card_id && owner.session >= last->owner.session;
    found->ops->close(found, false);
    return has_log ? open_place(nvram, path, last->stage_id, options) : 0;
}

static int open_stage(struct nvrams *nvrams, const struct last_run *last,
                      const struct nvram_wish *wish, struct ftl_options *options)
{
    struct nvram_options sized = wish->options;
    int error = open_last_log(&nvrams->current, NULL, last, &sized);

    nvrams->current_is_stage = true;
    options->stage_id = last->stage_id;
    if (error || nvrams->current || sized.read_only)
        return error;
    if (!sized.create_bytes)
        sized.create_bytes = STAGE_BYTES;
    /* A command ends with a clean stop and acknowledges no write, so a kill need not find its
     * stage. */
    if (options->purpose != FTL_SERVE || sized.copy_on_write) {
        options->stage_id = 0;
        return nvram_open_memory(&nvrams->current, &sized);
    }
    options->stage_id = random_seed() | 1;
    return nvram_open_shared(&nvrams->current, options->stage_id, &sized);
}

static int open_file(struct nvrams *nvrams, const struct card *card, const char *path,
                     const struct nvram_options *options)
{
    if (!path)
        return report_error(&options->report, -EINVAL,
                            "%s: is not a regular file, so its NVRAM has no default place; name "
                            "one with nvram=, or do without with flush=card",
                            card->name);
    int error = nvram_open(&nvrams->current, path, options);
    return error == -ENOENT && options->read_only ? 0 : error;
}

static bool shares_disk(const struct card *card, const struct nvram *nvram)
{
    struct stat card_file;
    struct stat nvram_file;

    return nvram && !nvram->is_volatile && card->path && card->members == 1 &&
           stat(card->path, &card_file) == 0 && stat(nvram->name, &nvram_file) == 0 &&
           S_ISREG(nvram_file.st_mode) && card_file.st_dev == nvram_file.st_dev;
}

int nvrams_open(struct nvrams *nvrams, struct card *card, const struct nvram_wish *wish,
                struct ftl_options *options)
{
    char *beside = default_path(card);
    struct last_run last;
    int error = find_last_run(card, &last);

    *nvrams = (struct nvrams){0};
    options->flush_to_card =
        wish->flush == FLUSH_CARD || (wish->flush == FLUSH_DEFAULT && !wish->path && !beside);
    options->nvram_is_unnamed = options->flush_to_card && !wish->path;
    if (!error)
        error = options->nvram_is_unnamed
                    ? open_stage(nvrams, &last, wish, options)
                    : open_file(nvrams, card, wish->path ? wish->path : beside, &wish->options);
    nvrams->former_is_stage = !options->nvram_is_unnamed;
    if (!error && (nvrams->former_is_stage || (beside && !last.stage_id)))
        error = open_last_log(&nvrams->former, nvrams->former_is_stage ? NULL : beside, &last,
                              &wish->options);
    options->former_nvram = nvrams->former;
    options->nvram_shares_disk = !options->flush_to_card && shares_disk(card, nvrams->current);
    free(beside);
    if (error)
        nvrams_close(nvrams, true);
    return error;
}

void nvrams_advise(const struct nvrams *nvrams, const struct nvram_wish *wish,
                   const struct ftl_options *options)
{
    const struct nvram *nvram = nvrams->current;

    if (options->flush_to_card || !nvram || wish->options.copy_on_write)
        return;
    if (nvram->is_volatile)
        report_notice(&options->report,
                      "%s: is on tmpfs, so a power cut loses flushed writes that have not reached "
                      "the card, as if the card were pulled: up to the last 10 s of a recording. "
                      "To keep them, give flush=card, or put the NVRAM on pmem or on another disk",
                      nvram->name);
    else if (options->nvram_shares_disk && !wish->path && wish->flush == FLUSH_DEFAULT)
        report_notice(&options->report,
                      "%s: is on the card's own disk, which therefore gets all footage twice; with "
                      "flush=card it gets it once",
                      nvram->name);
}

static bool has_unsaved(const struct nvram *nvram)
{
    struct log_owner owner;
    enum log_state state = log_identify(nvram, &owner);

    return state != LOG_BLANK && state != LOG_IDLE;
}

void nvrams_drop_former_stage(struct nvrams *nvrams)
{
    struct nvram *former = nvrams->former;

    if (!former || !nvrams->former_is_stage || has_unsaved(former))
        return;
    former->ops->close(former, true);
    nvrams->former = NULL;
}

void nvrams_close(struct nvrams *nvrams, bool undo)
{
    struct nvram *current = nvrams->current;

    if (current)
        current->ops->close(current, nvrams->current_is_stage ? !has_unsaved(current) : undo);
    nvrams_drop_former_stage(nvrams);
    if (nvrams->former)
        nvrams->former->ops->close(nvrams->former, false);
    *nvrams = (struct nvrams){0};
}
