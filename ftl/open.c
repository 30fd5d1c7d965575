/* Opening a volume: reads and judges card and NVRAM. It writes nothing, so nor does a refusal. */
#include <errno.h>
#include <inttypes.h>

#include "ftl/opening.h"

#define REFUSE(opening, ...) report_error(&(opening)->ftl->options.report, -EINVAL, __VA_ARGS__)
#define NEWER_VERSION "%s: has a newer format version, %u, than this fatftl's %d; upgrade fatftl"

static bool is_own_log(const struct opening *opening)
{
    return opening->probe.kind == PROBE_OURS &&
           opening->nvram_owner.card_id == opening->probe.superblock.owner.card_id;
}

static int judge_nvram(struct opening *opening)
{
    const struct nvram *nvram = opening->ftl->nvram;
    const struct superblock *superblock = &opening->probe.superblock;

    opening->nvram_state = nvram ? log_identify(nvram, &opening->nvram_owner) : LOG_BLANK;
    if (opening->nvram_state == LOG_FOREIGN)
        return REFUSE(
            opening, "%s: holds something other than a fatftl NVRAM; name another file with nvram=",
            nvram->name);
    if (opening->nvram_state == LOG_NEWER)
        return REFUSE(opening, NEWER_VERSION, nvram->name, log_version(nvram), LOG_VERSION);
    opening->keep_nvram = opening->nvram_state == LOG_DAMAGED;
    if (opening->nvram_state != LOG_IN_USE)
        return 0;
    /* A session is claimed in the NVRAM just before the card begins it, and given up just after. */
    uint64_t session = opening->nvram_owner.session;
    if (is_own_log(opening))
        opening->keep_nvram =
            session < superblock->owner.session || session > superblock->owner.session + 1;
    else if (opening->ftl->options.purpose == FTL_ERASE)
        opening->keep_nvram = true;
    else
        return REFUSE(opening,
                      "%s: holds unsaved changes for another card; start that card with it and "
                      "stop it cleanly, or name another file with nvram=",
                      nvram->name);
    return 0;
}

/* Leaves `loss` set unless every write since the checkpoint came back. */
static int replay(struct opening *opening)
{
    struct ftl *ftl = opening->ftl;

    if (opening->nvram_state != LOG_IN_USE ||
        opening->nvram_owner.session != ftl->superblock.owner.session) {
        opening->loss = opening->keep_nvram ? "its NVRAM is damaged or stale after an unclean stop"
                                            : "its NVRAM is gone after an unclean stop";
        return 0;
    }
    bool is_behind = log_get_mark(&ftl->store.log).frame > ftl->journal.frames.next_number;
    int error = is_behind ? -EBADMSG : recover_replay(ftl);
    if (error != -EBADMSG) {
        opening->log_is_replayed = !error;
        return error;
    }
    opening->loss = is_behind ? "its journal is damaged, or older than its NVRAM"
                              : "its NVRAM is damaged or stale after an unclean stop";
    opening->keep_nvram = true;
    return 0;
}

/* One changed page that leaves the tree broken is damage: a PC would have changed its neighbours.
 */
static int judge_view(struct opening *opening, struct fat_tree **bare)
{
    struct ftl *ftl = opening->ftl;
    struct fat_source card = pages_source(&ftl->pages);
    struct pages_verdict verdict = {0};
    int error = pages_verify(&ftl->pages, &verdict);

    if (verdict.edited > 0)
        pages_drop_intents(&ftl->pages);
    if (!error)
        error = probe_boot(&card, ftl->superblock.layout.start, &opening->probe);
    if (!error && opening->probe.has_fat32 &&
        opening->probe.geometry.data_start != ftl->superblock.layout.data_start)
        opening->probe.has_fat32 = false;
    if (!error && opening->probe.has_fat32)
        error = adopt_read_tree(ftl, &opening->probe.geometry, bare);
    bool is_whole = *bare && !(*bare)->trouble && (*bare)->waiting.count == 0;
    if (verdict.edited + verdict.damaged == 1 && !is_whole)
        verdict = (struct pages_verdict){.damaged = 1};
    ftl->damaged_pages += verdict.damaged + !opening->probe.has_fat32;
    if (verdict.edited > 0)
        opening->loss = "a PC has changed it";
    return error;
}

/* Forgets the volume that was loaded, or part of it. */
static void forget_volume(struct ftl *ftl, bool only_log)
{
    fat_tree_close(ftl->tree);
    ftl->tree = NULL;
    ftl->table_touched = true;
    ftl->retry_ms = 0;
    extents_clear(&ftl->store.stage);
    extents_clear(&ftl->holes);
    if (only_log)
        return;
    ARRAY_FREE(&ftl->journal.history);
    extents_clear(&ftl->store.map);
    extents_clear(&ftl->store.retired);
    extents_clear(&ftl->journal.frames.area);
    extents_clear(&ftl->pages.hashes);
}

static int decide_after_loss(struct opening *opening)
{
    struct ftl *ftl = opening->ftl;
    enum ftl_purpose purpose = ftl->options.purpose;
    const char *name = ftl->card->name;

    if (purpose == FTL_INSPECT)
        return report_error(&ftl->options.report, -EIO,
                            "%s: %s; to recover it, run: fatftl check --repair %s", name,
                            opening->loss, name);
    if (opening->probe.has_fat32 && (ftl->superblock.is_all_files || purpose == FTL_ADOPT)) {
        report_notice(&ftl->options.report,
                      "%s: %s; adopting it again: what the bare card shows is kept, and newer "
                      "changes are not",
                      name, opening->loss);
        opening->course = COURSE_ADOPT;
        return 0;
    }
    if (purpose != FTL_SALVAGE || opening->journal_is_lost)
        return REFUSE(opening, "%s: %s, and the volume is not only FAT32 files; %s %s", name,
                      opening->loss,
                      opening->journal_is_lost ? "to start afresh, run: fatftl format --force"
                                               : "put the right NVRAM back, or to keep what "
                                                 "reached the card, run: fatftl check --repair",
                      name);
    report_notice(&ftl->options.report,
                  "%s: %s; keeping what reached the card, which may mix older and newer writes",
                  name, opening->loss);
    ftl->recovery = FTL_RECOVERY_SALVAGED;
    if (!opening->log_is_replayed)
        forget_volume(ftl, true);
    return 0;
}

static int load(struct opening *opening)
{
    struct ftl *ftl = opening->ftl;
    struct superblock *superblock = &ftl->superblock;
    struct fat_tree *bare = NULL;

    ftl->store.sectors = superblock->layout.volume_sectors;
    ftl->stopped_cleanly = superblock->state == SUPERBLOCK_CLEAN;
    ftl->recovery = ftl->stopped_cleanly ? FTL_RECOVERY_NONE : FTL_RECOVERY_REPLAYED;
    ftl->damaged_pages = superblock->layout.superblocks[1] && opening->probe.good_superblocks < 2;
    opening->course = COURSE_RESUME;
    log_init(&ftl->store.log, opening->nvram_state == LOG_IN_USE ? ftl->nvram : NULL,
             superblock->owner);
    int error = checkpoint_load(ftl);
    if (error == -EBADMSG || (!error && ftl->stopped_cleanly && ftl->store.stage.count > 0)) {
        opening->journal_is_lost = true;
        opening->loss = "its journal is damaged";
        pages_drop_intents(&ftl->pages);
        error = 0;
    } else if (!error) {
        error = judge_view(opening, &bare);
    }
    if (!error && !opening->journal_is_lost && superblock->state == SUPERBLOCK_RUNNING)
        error = replay(opening);
    if (!error && superblock->state == SUPERBLOCK_FORMING && !superblock->is_all_files)
        opening->course = COURSE_FORMAT;
    else if (!error && superblock->state == SUPERBLOCK_FORMING)
        opening->loss = "its adoption was interrupted";
    else if (!opening->loss && ftl->options.purpose == FTL_ADOPT)
        error =
            REFUSE(opening, "%s: is a fatftl card already, and needs no adopting", ftl->card->name);
    if (!error && opening->loss && opening->course == COURSE_RESUME)
        error = decide_after_loss(opening);
    if (!error && opening->course == COURSE_RESUME)
        engine_lay_out(ftl, bare);
    fat_tree_close(bare);
    return error;
}

static int check_purpose(struct opening *opening)
{
    const struct probe *probe = &opening->probe;
    enum ftl_purpose purpose = opening->ftl->options.purpose;
    const char *name = opening->ftl->card->name;

    if (purpose == FTL_ERASE)
        return 0;
    if (probe->kind == PROBE_NEWER)
        return REFUSE(opening, NEWER_VERSION, name, probe->newer_version, FTL_FORMAT_VERSION);
    if (probe->kind == PROBE_FOREIGN || (purpose == FTL_FORMAT && probe->kind != PROBE_BLANK))
        return REFUSE(opening, "%s: holds %s; to erase it, run: fatftl format --force %s", name,
                      probe->what, name);
    if (probe->kind == PROBE_FAT32 && (purpose == FTL_INSPECT || purpose == FTL_SALVAGE))
        return REFUSE(opening,
                      "%s: is a plain FAT32 card; to make it a fatftl card, run: fatftl adopt %s",
                      name, name);
    if (probe->kind == PROBE_BLANK && purpose != FTL_SERVE && purpose != FTL_FORMAT)
        return REFUSE(opening, "%s: is blank; to make it a fatftl card, run: fatftl format %s",
                      name, name);
    return 0;
}

static int check_size(struct opening *opening)
{
    const struct ftl *ftl = opening->ftl;
    uint64_t size = sector_offset(ftl->superblock.layout.volume_sectors);

    if (ftl->options.size_bytes && ftl->options.size_bytes != size)
        return REFUSE(opening,
                      "%s: its volume has %" PRIu64 " bytes, not the size= given; leave size= out",
                      ftl->card->name, size);
    return 0;
}

static int prepare_new(struct opening *opening, bool is_ours)
{
    struct ftl *ftl = opening->ftl;
    struct superblock *superblock = &ftl->superblock;
    struct fat_geometry found = opening->probe.geometry;
    int error = 0;

    opening->keep_nvram |=
        opening->nvram_state == LOG_IN_USE && superblock->state == SUPERBLOCK_RUNNING;
    opening->log_is_replayed = false;
    forget_volume(ftl, false);
    if (!is_ours) {
        error = opening->course == COURSE_FORMAT
                    ? layout_format(&superblock->layout, ftl->card, &ftl->options)
                    : layout_adopt(&superblock->layout, ftl->card, &found, &ftl->options);
        superblock->owner = (struct log_owner){.card_id = engine_random(ftl)};
    }
    if (error)
        return error;
    if (opening->course == COURSE_FORMAT) {
        if (!is_ours)
            superblock->layout.serial = (uint32_t)engine_random(ftl);
        engine_lay_out(ftl, NULL);
        ftl->view.needs_blank = true;
    } else {
        /* The first superblock may lie in the first of two FATs, once the last one is complete. */
        if (is_ours &&
            superblock->layout.superblocks[0] + superblock->layout.page_sectors > found.fat_start)
            found.active_fat = found.fat_count - 1;
        ftl->journal.second_is_in_fat =
            superblock->layout.superblocks[1] + superblock->layout.page_sectors > found.fat_start;
        error = adopt_plan(ftl, found, is_ours, &opening->edits);
    }
    superblock->is_all_files = opening->course == COURSE_ADOPT;
    superblock->state = SUPERBLOCK_FORMING;
    ftl->recovery = opening->course == COURSE_ADOPT ? FTL_RECOVERY_ADOPTED : FTL_RECOVERY_FORMATTED;
    return error;
}

static int prepare(struct opening *opening)
{
    struct ftl *ftl = opening->ftl;
    int error = probe_card(ftl->card, &opening->probe);
    bool is_ours = opening->probe.kind == PROBE_OURS && ftl->options.purpose != FTL_ERASE;

    ftl->was_ours = is_ours;
    if (is_ours)
        ftl->superblock = opening->probe.superblock;
    else
        extents_clear(&opening->probe.superblock.journal.area);
    ftl->superblock.generation = opening->probe.generation;
    ftl->journal.weaker_superblock = is_ours ? opening->probe.weaker_superblock : 0;
    opening->course = opening->probe.kind == PROBE_FAT32 && ftl->options.purpose != FTL_ERASE
                          ? COURSE_ADOPT
                          : COURSE_FORMAT;
    if (!error)
        error = check_purpose(opening);
    if (!error)
        error = judge_nvram(opening);
    if (!error && is_ours)
        error = check_size(opening);
    if (!error && is_ours)
        error = load(opening);
    if (!error && opening->course != COURSE_RESUME && ftl->options.purpose == FTL_INSPECT)
        return REFUSE(opening,
                      "%s: its formatting was interrupted; start the server on it to finish",
                      ftl->card->name);
    if (!error && opening->course != COURSE_RESUME)
        error = prepare_new(opening, is_ours);
    return error;
}

int ftl_open(struct ftl **opened, struct card *card, struct nvram *nvram,
             const struct ftl_options *options)
{
    struct opening opening = {.ftl = engine_create(card, nvram, options)};
    struct ftl *ftl = opening.ftl;
    int error = prepare(&opening);

    if (!error && options->purpose == FTL_INSPECT) {
        ftl->seen = ftl->store.log.head;
        error = watch_follow(ftl, true);
        if (!error)
            files_update(ftl);
    } else if (!error) {
        error = opening_start(&opening);
    }
    fat_edits_free(&opening.edits);
    if (error) {
        engine_free(ftl);
        ftl = NULL;
    }
    *opened = ftl;
    return error;
}
