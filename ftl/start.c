/* The first writes of a run: formats, adopts or resumes the card, as ftl/open.c decided. */
#include <inttypes.h>

#include "ftl/opening.h"

/* Gives the log a new chain, so that no record of an earlier run can follow on from it. */
static int begin_log(struct opening *opening)
{
    struct ftl *ftl = opening->ftl;
    struct store *store = &ftl->store;
    int error = opening->keep_nvram ? ftl->nvram->ops->set_aside(ftl->nvram) : 0;

    if (!error && opening->log_is_replayed) {
        log_make_dirty(&store->log, max64(log_get_mark(&store->log).position, store->log.tail),
                       store->log.head.position);
    } else if (!error) {
        struct log_owner next = ftl->superblock.owner;
        next.session++;
        log_init(&store->log, ftl->nvram, next);
    }
    store->log.head.link = (uint32_t)engine_random(ftl);
    /* Bulk data for a shared disk is on its way before its flush comes. */
    uint32_t worthwhile =
        ftl->options.nvram_shares_disk ? 2 * LOG_MAX_SECTORS : ftl->allocator.unit_sectors;
    store->wake_bytes =
        (uint32_t)min64(store->log.capacity_bytes / 8,
                        sector_offset(min32(worthwhile, ftl->allocator.unit_sectors)));
    ftl->seen = store->log.head;
    return error;
}

/* Until the card is running again, it keeps its old session, and a cut leaves the NVRAM unused. */
static int begin_session(struct ftl *ftl)
{
    struct log_owner next = ftl->superblock.owner;

    next.session++;
    int error = log_claim(&ftl->store.log, next);
    if (!error)
        ftl->superblock.owner = next;
    ftl->superblock.state = SUPERBLOCK_RUNNING;
    return error;
}

static int form(struct opening *opening)
{
    struct ftl *ftl = opening->ftl;
    int error = place_edits(ftl, &opening->edits);

    if (!error)
        error = watch_follow(ftl, true);
    if (error)
        return error;
    files_update(ftl);
    error = publish(ftl, false);
    if (!error)
        error = begin_session(ftl);
    ftl->journal.weaker_superblock = 1;
    return error ? error : checkpoint_set_state(ftl, SUPERBLOCK_RUNNING);
}

static int resume(struct opening *opening)
{
    struct ftl *ftl = opening->ftl;
    bool mend = ftl->options.purpose == FTL_SALVAGE ||
                (!ftl->stopped_cleanly && !ftl->options.recover_exact);

    int error = watch_follow(ftl, true);
    if (!error && mend)
        error = recover_mend(ftl, true, &ftl->repairs);

    if (!error && !opening->log_is_replayed)
        error = begin_session(ftl);
    if (!error && ftl->damaged_pages > 0)
        report_notice(&ftl->options.report,
                      "%s: rebuilding %" PRIu32 " damaged pages of its metadata", ftl->card->name,
                      ftl->damaged_pages);
    if (!error)
        files_update(ftl);
    return error ? error : checkpoint_commit(ftl);
}

int opening_start(struct opening *opening)
{
    struct ftl *ftl = opening->ftl;
    /* A killed server's last writes may be visible and not yet durable; ours will build on them. */
    int error = ftl->card->ops->flush(ftl->card, "inherited writes");

    if (!error)
        error = pages_write(&ftl->pages);
    if (!error)
        error = begin_log(opening);
    if (!error)
        error = opening->course == COURSE_RESUME ? resume(opening) : form(opening);
    ftl->may_reclaim = !ftl->options.reclaim_only_on_trim;
    return error;
}
