#include "ftl/start/verdict.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "ftl/start/obstacle.h"

#define NEWER_VERSION "%s: has a newer format version, %u, than this fatftl's %d; upgrade fatftl"
#define DAMAGED_NVRAM "its NVRAM is damaged or stale after an unclean stop"

/* Returns true, so that a rule can end with it. */
__attribute__((format(printf, 3, 4))) static bool
decide(struct verdict *verdict, enum course course, const char *format, ...)
{
    va_list arguments;

    verdict->course = course;
    va_start(arguments, format);
    (void)vsnprintf(verdict->message, sizeof verdict->message, format, arguments);
    va_end(arguments);
    return true;
}

/* Each of these rules says whether it has decided. */

static bool is_in_the_way(const struct probe *probe, const struct ftl_options *options)
{
    enum ftl_purpose purpose = options->purpose;

    if (probe->obstacle == OBSTACLE_OVERLAP && probe->kind == PROBE_OURS)
        return purpose != FTL_INSPECT && !options->read_only;
    if (probe->obstacle == OBSTACLE_UNREADABLE || probe->obstacle == OBSTACLE_UNREADABLE_TABLE)
        return purpose != FTL_ADOPT;
    return probe->obstacle != OBSTACLE_NONE;
}

static bool refuse_at_obstacle(struct verdict *verdict, const struct evidence *evidence,
                               const struct ftl_options *options)
{
    if (options->purpose == FTL_ERASE || !is_in_the_way(&evidence->probe, options))
        return false;
    verdict->course = COURSE_REFUSE;
    obstacle_explain(&evidence->probe, evidence->card_name, options->partition, verdict->message,
                     sizeof verdict->message);
    return true;
}

static bool refuse_wrong_card(struct verdict *verdict, const struct evidence *evidence,
                              const struct ftl_options *options)
{
    const struct probe *probe = &evidence->probe;
    enum ftl_purpose purpose = options->purpose;
    const char *name = evidence->card_name;

    if (purpose == FTL_ERASE)
        return false;
    if (probe->kind == PROBE_NEWER)
        return decide(verdict, COURSE_REFUSE, NEWER_VERSION, name, probe->newer_version,
                      FTL_FORMAT_VERSION);
    if (options->partition && probe->kind == PROBE_FOREIGN)
        return decide(verdict, COURSE_REFUSE, "%s: partition %" PRIu32 " holds %s; choose another",
                      name, options->partition, probe->what);
    if (options->partition && options->partition != probe->partition)
        return decide(verdict, COURSE_REFUSE,
                      "%s: holds %s already; to have another in partition %" PRIu32
                      ", name that partition's own device",
                      name, probe->what, options->partition);
    if (probe->kind == PROBE_FOREIGN || (purpose == FTL_FORMAT && probe->kind != PROBE_BLANK))
        return decide(verdict, COURSE_REFUSE,
                      "%s: holds %s; to erase it, run: fatftl format --force %s", name, probe->what,
                      name);
    if (probe->kind == PROBE_PLAIN && (purpose == FTL_INSPECT || purpose == FTL_SALVAGE))
        return decide(verdict, COURSE_REFUSE,
                      "%s: is a plain %s card; to make it a fatftl card, run: fatftl adopt %s",
                      name, fs_format_of(probe->geometry.kind)->name, name);
    if (probe->kind == PROBE_BLANK && purpose != FTL_SERVE && purpose != FTL_FORMAT)
        return decide(verdict, COURSE_REFUSE,
                      "%s: is blank; to make it a fatftl card, run: fatftl format %s", name, name);
    return false;
}

static bool is_own_log(const struct evidence *evidence)
{
    return evidence->probe.kind == PROBE_OURS &&
           evidence->nvram_owner.card_id == evidence->probe.superblock.owner.card_id;
}

static bool refuse_wrong_nvram(struct verdict *verdict, const struct evidence *evidence,
                               const struct ftl_options *options)
{
    const char *name = evidence->nvram_name;

    if (evidence->nvram_state == LOG_FOREIGN)
        return decide(
            verdict, COURSE_REFUSE,
            "%s: holds something other than a fatftl NVRAM; name another file with nvram=", name);
    if (evidence->nvram_state == LOG_NEWER)
        return decide(verdict, COURSE_REFUSE, NEWER_VERSION, name, evidence->nvram_version,
                      LOG_VERSION);
    if (evidence->nvram_state == LOG_IN_USE && !is_own_log(evidence) &&
        options->purpose != FTL_ERASE)
        return decide(verdict, COURSE_REFUSE,
                      "%s: holds unsaved changes for another card; start that card with it and "
                      "stop it cleanly, or name another file with nvram=",
                      name);
    return false;
}

static bool take_new_card(struct verdict *verdict, const struct evidence *evidence,
                          const struct ftl_options *options)
{
    if (options->purpose != FTL_ERASE && evidence->probe.kind == PROBE_OURS)
        return false;
    verdict->keeps_layout = false;
    verdict->course = options->purpose != FTL_ERASE && evidence->probe.kind == PROBE_PLAIN
                          ? COURSE_ADOPT
                          : COURSE_FORMAT;
    return true;
}

static bool refuse_wrong_size(struct verdict *verdict, const struct evidence *evidence,
                              const struct ftl_options *options)
{
    uint64_t size = sector_offset(evidence->probe.superblock.layout.volume_sectors);

    return options->size_bytes && options->size_bytes != size &&
           decide(verdict, COURSE_REFUSE,
                  "%s: its volume has %" PRIu64 " bytes, not the size= given; leave size= out",
                  evidence->card_name, size);
}

static bool finish_formatting(struct verdict *verdict, const struct evidence *evidence,
                              const struct ftl_options *options)
{
    const struct superblock *superblock = &evidence->probe.superblock;

    if (superblock->state != SUPERBLOCK_FORMING || superblock->is_all_files)
        return false;
    if (options->purpose == FTL_INSPECT)
        return decide(verdict, COURSE_REFUSE,
                      "%s: its formatting was interrupted; start the server on it to finish",
                      evidence->card_name);
    verdict->course = COURSE_FORMAT;
    return true;
}

/* A session is claimed in the NVRAM just before the card begins it, and given up just after. */
static bool has_unusable_log(const struct evidence *evidence)
{
    uint64_t session = evidence->probe.superblock.owner.session;

    if (evidence->nvram_state != LOG_IN_USE)
        return evidence->nvram_state == LOG_DAMAGED;
    return !is_own_log(evidence) || evidence->nvram_owner.session < session ||
           evidence->nvram_owner.session > session + 1 ||
           evidence->replay == REPLAY_JOURNAL_BEHIND || evidence->replay == REPLAY_LOG_DAMAGED;
}

/* Why the hidden state cannot be trusted, or null. */
static const char *name_loss(const struct evidence *evidence, const struct ftl_options *options)
{
    if (evidence->probe.superblock.state == SUPERBLOCK_FORMING)
        return "its adoption was interrupted";
    if (evidence->journal_is_damaged)
        return "its journal is damaged";
    if (evidence->lacks_metadata)
        return "some of the volume's own FAT or directories is lost";
    if (evidence->replay == REPLAY_JOURNAL_BEHIND)
        return "its journal is damaged, or older than its NVRAM";
    if (evidence->replay == REPLAY_NO_LOG || evidence->replay == REPLAY_LOG_DAMAGED)
        return has_unusable_log(evidence) ? DAMAGED_NVRAM
                                          : "its NVRAM is gone after an unclean stop";
    return evidence->was_edited && !(options->purpose == FTL_INSPECT && options->ignores_pc)
               ? "a PC has changed it"
               : NULL;
}

static bool refuse_without_nvram(struct verdict *verdict, const struct evidence *evidence,
                                 const struct ftl_options *options)
{
    return options->nvram_is_unnamed && !options->read_only && evidence->replay == REPLAY_NO_LOG &&
           (options->purpose == FTL_SERVE || options->purpose == FTL_SALVAGE) &&
           decide(verdict, COURSE_REFUSE,
                  "%s: was not stopped cleanly, and its last writes are in its NVRAM; name that "
                  "(nvram= to the server, --nvram to fatftl) or, if it is gone, a new file",
                  evidence->card_name);
}

static bool recover_from_loss(struct verdict *verdict, const struct evidence *evidence,
                              const struct ftl_options *options)
{
    const struct probe *probe = &evidence->probe;
    const char *name = evidence->card_name;
    const char *loss = name_loss(evidence, options);

    if (!loss)
        return false;
    if (options->purpose == FTL_INSPECT) {
        verdict->error = -EIO;
        return decide(verdict, COURSE_REFUSE,
                      "%s: %s; to recover it, run: fatftl check --repair %s", name, loss, name);
    }
    bool is_all_files = probe->superblock.is_all_files && !evidence->holds_more;
    verdict->merges = evidence->can_merge && (is_all_files || options->purpose == FTL_ADOPT);
    if (verdict->merges)
        return decide(
            verdict, COURSE_ADOPT,
            "%s: %s; keeping what the bare card shows, and the writes that it did not show "
            "yet",
            name, loss);
    if (probe->has_filesystem && (is_all_files || options->purpose == FTL_ADOPT))
        return decide(verdict, COURSE_ADOPT,
                      "%s: %s; adopting it again: what the bare card shows is kept, and newer "
                      "changes are not",
                      name, loss);
    if ((options->purpose == FTL_SALVAGE || options->read_only) && !evidence->journal_is_damaged)
        return decide(verdict, COURSE_SALVAGE,
                      "%s: %s; keeping what reached the card, which may mix older and newer writes",
                      name, loss);
    if (evidence->was_edited && !evidence->journal_is_damaged &&
        evidence->replay != REPLAY_NO_LOG && !has_unusable_log(evidence))
        return decide(
            verdict, COURSE_REFUSE,
            "%s: %s, and the volume is not only the files that a PC sees; to keep the "
            "volume, copy off what the PC added and run: fatftl check --repair %s; to keep "
            "only those files, run: fatftl adopt %s",
            name, loss, name, name);
    return decide(verdict, COURSE_REFUSE,
                  "%s: %s, and the volume is not only FAT32 or exFAT files; %s %s", name, loss,
                  evidence->journal_is_damaged ? "to start afresh, run: fatftl format --force"
                                               : "put the right NVRAM back, or to keep what "
                                                 "reached the card, run: fatftl check --repair",
                  name);
}

static bool refuse_needless_adoption(struct verdict *verdict, const struct evidence *evidence,
                                     const struct ftl_options *options)
{
    return options->purpose == FTL_ADOPT &&
           decide(verdict, COURSE_REFUSE, "%s: is a fatftl card already, and needs no adopting",
                  evidence->card_name);
}

/* The first that decides wins. If none does, the volume is resumed. */
static bool (*const rules[])(struct verdict *, const struct evidence *,
                             const struct ftl_options *) = {
    refuse_at_obstacle,
    refuse_wrong_card,
    refuse_wrong_nvram,
    take_new_card,
    /* From here on the card is ours. */
    refuse_wrong_size,
    finish_formatting,
    refuse_without_nvram,
    recover_from_loss,
    refuse_needless_adoption,
};

struct verdict verdict_reach(const struct evidence *evidence, const struct ftl_options *options)
{
    struct verdict verdict = {.course = COURSE_RESUME, .error = -EINVAL, .keeps_layout = true};

    for (size_t i = 0; i < sizeof rules / sizeof *rules; i++)
        if (rules[i](&verdict, evidence, options))
            break;
    bool is_new_volume = verdict.course == COURSE_FORMAT || verdict.course == COURSE_ADOPT;
    bool drops_log = is_new_volume && !verdict.merges && verdict.keeps_layout &&
                     evidence->nvram_state == LOG_IN_USE &&
                     evidence->probe.superblock.state == SUPERBLOCK_RUNNING;
    verdict.keeps_log = !is_new_volume && evidence->replay == REPLAY_DONE;
    verdict.saves_nvram = has_unusable_log(evidence) || drops_log;
    return verdict;
}
