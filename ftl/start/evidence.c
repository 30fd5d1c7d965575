#include "ftl/start/evidence.h"

#include <errno.h>

#include "ftl/start/adopt.h"
#include "ftl/start/recover.h"

static void examine_nvram(struct evidence *evidence, const struct nvram *nvram)
{
    if (!nvram)
        return;
    evidence->nvram_name = nvram->name;
    evidence->nvram_state = log_identify(nvram, &evidence->nvram_owner);
    if (evidence->nvram_state == LOG_NEWER)
        evidence->nvram_version = log_version(nvram);
}

static bool has_log_of(const struct nvram *nvram, const struct superblock *superblock)
{
    struct log_owner owner;

    return nvram && log_identify(nvram, &owner) == LOG_IN_USE &&
           owner.card_id == superblock->owner.card_id && owner.session == superblock->owner.session;
}

/* The NVRAM that is in use for the card's session, or null. */
static struct nvram *find_log(const struct engine *engine)
{
    const struct superblock *superblock = &engine->checkpoint.superblock;
    struct nvram *former = engine->options.former_nvram;

    return has_log_of(engine->nvram, superblock) ? engine->nvram
           : has_log_of(former, superblock)      ? former
                                                 : NULL;
}

static int load_journal(struct evidence *evidence, struct engine *engine)
{
    const struct superblock *superblock = &engine->checkpoint.superblock;
    struct store *store = &engine->store;

    store->sectors = superblock->layout.volume_sectors;
    log_init(&store->log, find_log(engine), superblock->owner);
    int error = checkpoint_load(&engine->checkpoint);
    evidence->journal_is_damaged =
        error == -EBADMSG ||
        (!error && superblock->state == SUPERBLOCK_CLEAN && store->stage.count > 0);
    if (evidence->journal_is_damaged)
        pages_drop_intents(&engine->view.pages);
    return evidence->journal_is_damaged ? 0 : error;
}

static int examine_view(struct evidence *evidence, struct pages *pages, struct fs_tree **card_tree)
{
    struct probe *probe = &evidence->probe;
    struct sector_source card = pages_source(pages);
    struct pages_verdict changes = {0};
    int error = pages_verify(pages, &changes);

    if (changes.edited > 0)
        pages_drop_intents(pages);
    if (!error)
        error = probe_boot(&card, pages->layout->start, probe);
    if (!error && probe->has_filesystem && probe->geometry.data_start != pages->layout->data_start)
        probe->has_filesystem = false;
    if (!error && probe->has_filesystem)
        error = adopt_read_tree(pages, &probe->geometry, true, card_tree);
    /* One changed page that leaves the tree broken is damage: a PC would have changed others. */
    if (changes.edited + changes.damaged == 1 && !(*card_tree && fs_tree_is_whole(*card_tree)))
        changes = (struct pages_verdict){.damaged = 1};
    evidence->damaged_pages += changes.damaged + !probe->has_filesystem;
    evidence->was_edited = changes.edited > 0;
    return error;
}

static int replay_log(struct evidence *evidence, struct engine *engine)
{
    struct store *store = &engine->store;

    evidence->needs_no_log = store->saved_stage.has_image;
    if (store->log.nvram &&
        log_get_mark(&store->log).frame > engine->checkpoint.frames.next_number) {
        evidence->replay = REPLAY_JOURNAL_BEHIND;
        return 0;
    }
    /* With flush=card nothing persists the log, so a cut may have left any part of it. */
    if (evidence->needs_no_log && !(store->log.nvram && store_can_replay(store))) {
        evidence->replay = REPLAY_RESTORED;
        return store_restore_stage(store);
    }
    if (!store->log.nvram) {
        evidence->replay = REPLAY_NO_LOG;
        return 0;
    }
    int error = recover_replay(store, &engine->watch);
    evidence->replay = error                               ? REPLAY_LOG_DAMAGED
                       : store->log.nvram == engine->nvram ? REPLAY_DONE
                                                           : REPLAY_RESTORED;
    return error == -EBADMSG ? 0 : error;
}

static int examine_own_card(struct evidence *evidence, struct engine *engine,
                            struct fs_tree **card_tree)
{
    struct probe *probe = &evidence->probe;

    engine->checkpoint.superblock = probe->superblock;
    engine->checkpoint.weaker_superblock = probe->weaker_superblock;
    probe->superblock.journal.area = (struct extents){0};
    evidence->damaged_pages =
        probe->superblock.layout.superblocks[1] && probe->good_superblocks < 2;
    int error = load_journal(evidence, engine);
    if (error || evidence->journal_is_damaged)
        return error;
    error = examine_view(evidence, &engine->view.pages, card_tree);
    return error || probe->superblock.state != SUPERBLOCK_RUNNING ? error
                                                                  : replay_log(evidence, engine);
}

int evidence_gather(struct evidence *evidence, struct engine *engine, struct fs_tree **card_tree)
{
    *evidence = (struct evidence){.card_name = engine->store.card.name};
    *card_tree = NULL;
    examine_nvram(evidence, engine->nvram);
    int error = probe_card(&engine->store.card, &evidence->probe);
    if (!error && evidence->probe.kind == PROBE_OURS && engine->options.purpose != FTL_ERASE)
        error = examine_own_card(evidence, engine, card_tree);
    extents_clear(&evidence->probe.superblock.journal.area);
    engine->checkpoint.superblock.generation = evidence->probe.generation;
    return error;
}
