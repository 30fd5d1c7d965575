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
    log_init(&store->log, find_log(engine), superblock->owner, &store->mends);
    int error = checkpoint_load(&engine->checkpoint);
    evidence->journal_is_damaged =
        error == -EBADMSG ||
        (!error && superblock->state == SUPERBLOCK_CLEAN && store->stage.count > 0);
    if (evidence->journal_is_damaged)
        pages_drop_intents(&engine->view.pages);
    return evidence->journal_is_damaged ? 0 : error;
}

/* The tree that one copy of the boot sector leads to; null if that is not the card view's. */
static int read_view(struct pages *pages, bool uses_backup, struct fs_tree **tree)
{
    struct sector_source card = pages_source(pages);
    struct fs_geometry geometry;
    bool found;
    int error = probe_boot(&card, pages->layout->start, uses_backup, &geometry, &found);

    *tree = NULL;
    if (error || !found || geometry.data_start != pages->layout->data_start)
        return error;
    return adopt_read_tree(pages, &geometry, true, tree);
}

static bool is_as_laid_out(const struct layout *layout, const struct fs_geometry *geometry)
{
    return geometry->serial == layout->serial && geometry->start + geometry->sectors == layout->end;
}

/* A wrong root or a wrong table leaves chains that nothing leads to. */
static bool is_fuller(const struct layout *layout, const struct fs_tree *tree,
                      const struct fs_tree *other)
{
    if (!other || other->trouble || tree->trouble)
        return !other || !tree->trouble;
    if (tree->owners.keys != other->owners.keys)
        return tree->owners.keys > other->owners.keys;
    return is_as_laid_out(layout, &tree->geometry) && !is_as_laid_out(layout, &other->geometry);
}

/* The boot sector has no hash, so where its backup disagrees, the trees decide. */
static int find_view(struct probe *probe, struct pages *pages, struct fs_tree **card_tree)
{
    struct sector_source card = pages_source(pages);
    struct fs_tree *second = NULL;
    struct fs_geometry backup;
    bool has_backup = false;
    int error = read_view(pages, false, card_tree);

    if (!error)
        error = probe_boot(&card, pages->layout->start, true, &backup, &has_backup);
    if (has_backup && (!*card_tree || memcmp(&backup, &(*card_tree)->geometry, sizeof backup) != 0))
        error = read_view(pages, true, &second);
    probe->uses_backup = second && is_fuller(pages->layout, second, *card_tree);
    fs_tree_close(probe->uses_backup ? *card_tree : second);
    if (probe->uses_backup)
        *card_tree = second;
    probe->has_filesystem = *card_tree;
    if (*card_tree)
        probe->geometry = (*card_tree)->geometry;
    return error;
}

/* Pages that no directory has any more are the PC's to fill, and damage to links breaks a chain. */
static bool may_lack_files(const struct fs_tree *tree, const struct extents *unsound)
{
    struct fs_span span;

    if (!tree || !fs_tree_is_whole(tree))
        return true;
    EXTENTS_ALL (run, unsound)
        for (uint32_t sector = run.start; sector < extent_end(run); sector += span.count) {
            span = fs_tree_span(tree, sector, extent_end(run));
            if (fs_is_directory(span.node))
                return true;
        }
    return false;
}

static int examine_view(struct evidence *evidence, struct pages *pages, struct fs_tree **card_tree)
{
    struct probe *probe = &evidence->probe;
    struct pages_verdict changes = {0};
    int error = pages_verify(pages, &changes);

    if (changes.edited > 0)
        pages_drop_intents(pages);
    if (!error)
        error = find_view(probe, pages, card_tree);
    evidence->view_is_damaged = may_lack_files(*card_tree, &changes.unsound);
    extents_clear(&changes.unsound);
    /* One changed page that leaves the tree broken is damage: a PC would have changed others. */
    if (changes.edited + changes.damaged == 1 && !(*card_tree && fs_tree_is_whole(*card_tree)))
        changes = (struct pages_verdict){.damaged = 1};
    evidence->damaged_pages += changes.damaged + (!probe->has_filesystem || probe->uses_backup);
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
    int error = recover_replay(store, &engine->watch, engine->options.purpose == FTL_SALVAGE);
    evidence->replay = error                               ? REPLAY_LOG_DAMAGED
                       : store->log.nvram == engine->nvram ? REPLAY_DONE
                                                           : REPLAY_RESTORED;
    return error == -EBADMSG ? 0 : error;
}

/* A server that is stopped under a mounted client can leave data that has no name to show. */
static int needs_mending(struct watch *watch, bool *is_needed)
{
    struct fs_mending mending = {.surplus = FS_SURPLUS_KEEP};
    struct fs_tree *copy = NULL;

    watch_begin(watch);
    int error = watch_follow(watch, true);
    if (!error && watch->tree)
        error = fs_open(&copy, &watch->tree->source, &watch->tree->geometry);
    if (!error && copy && !copy->trouble)
        error = copy->format->mend(copy, &mending);
    *is_needed = mending.changes > 0;
    edits_free(&mending.edits);
    fs_tree_close(copy);
    return error;
}

static int examine_volume(struct evidence *evidence, struct watch *watch,
                          const struct fs_tree *card_tree)
{
    const struct superblock *superblock = &evidence->probe.superblock;
    bool is_recovered = evidence->replay == REPLAY_DONE || evidence->replay == REPLAY_RESTORED ||
                        (superblock->state == SUPERBLOCK_CLEAN && evidence->view_is_damaged);
    bool was_merging = superblock->state == SUPERBLOCK_FORMING && superblock->is_all_files &&
                       superblock->owner.session > 0;
    bool must_merge = was_merging || (is_recovered && evidence->was_edited);
    int error;

    if (!card_tree)
        return 0;
    if (must_merge) {
        watch_begin(watch);
        error = watch_follow(watch, true);
    } else if (superblock->state == SUPERBLOCK_CLEAN && superblock->is_all_files &&
               evidence->was_edited) {
        bool is_needed;
        error = needs_mending(watch, &is_needed);
        if (!is_needed)
            return error;
    } else {
        return 0;
    }
    const struct fs_tree *tree = watch->tree;
    evidence->can_merge = tree && !card_tree->trouble && !watch->has_other_partitions &&
                          tree->geometry.kind == card_tree->geometry.kind &&
                          tree->geometry.cluster_sectors == card_tree->geometry.cluster_sectors;
    evidence->holds_more = !evidence->can_merge && must_merge && !was_merging;
    return error;
}

/* After a clean stop the card view has all of the volume's files. */
static int examine_metadata(struct evidence *evidence, struct engine *engine)
{
    const struct superblock *superblock = &evidence->probe.superblock;

    if (superblock->state != SUPERBLOCK_CLEAN || !superblock->is_all_files ||
        evidence->was_edited || evidence->damaged_pages > 0 ||
        engine->options.purpose == FTL_INSPECT)
        return 0;
    watch_begin(&engine->watch);
    int error = watch_follow(&engine->watch, true);
    evidence->lacks_metadata = !engine->watch.tree && engine->store.health.faults.has_any;
    return error;
}

static int examine_own_card(struct evidence *evidence, struct engine *engine,
                            struct fs_tree **card_tree)
{
    struct probe *probe = &evidence->probe;

    engine_move(engine, probe->place);
    engine->checkpoint.superblock = probe->superblock;
    engine->checkpoint.weaker_superblock = probe->weaker_superblock;
    probe->superblock.journal.area = (struct extents){0};
    evidence->damaged_pages =
        probe->superblock.layout.superblocks[1] && probe->good_superblocks < 2;
    int error = load_journal(evidence, engine);
    if (error || evidence->journal_is_damaged)
        return error ? error : find_view(probe, &engine->view.pages, card_tree);
    error = examine_view(evidence, &engine->view.pages, card_tree);
    if (!error)
        error = examine_metadata(evidence, engine);
    if (!error && probe->superblock.state == SUPERBLOCK_RUNNING)
        error = replay_log(evidence, engine);
    return error ? error : examine_volume(evidence, &engine->watch, *card_tree);
}

/* One wrong bit in a boot sector can hide every file, and adopting would then free their clusters.
 */
static int check_plain_boot(struct probe *probe, struct card *named)
{
    struct sector_source card = probe_source(named);
    struct fs_tree *trees[2] = {0};
    struct fs_geometry backup;
    bool has_backup;
    int error = probe_boot(&card, probe->start, true, &backup, &has_backup);

    if (error || !has_backup || backup.serial != probe->geometry.serial ||
        memcmp(&backup, &probe->geometry, sizeof backup) == 0)
        return error;
    error = fs_open(&trees[0], &card, &probe->geometry);
    if (!error)
        error = fs_open(&trees[1], &card, &backup);
    if (!error && !trees[1]->trouble &&
        (trees[0]->trouble || (fs_tree_is_whole(trees[1]) && !fs_tree_is_whole(trees[0])) ||
         trees[1]->owners.keys > trees[0]->owners.keys)) {
        probe->obstacle = OBSTACLE_DAMAGED_BOOT;
        probe->uses_backup = true;
        probe->geometry = backup;
    }
    fs_tree_close(trees[0]);
    fs_tree_close(trees[1]);
    return error;
}

int evidence_gather(struct evidence *evidence, struct engine *engine, struct fs_tree **card_tree)
{
    *evidence = (struct evidence){.card_name = engine->store.card.name};
    *card_tree = NULL;
    examine_nvram(evidence, engine->nvram);
    int error = probe_card(engine->window.named, engine->options.partition, &evidence->probe);
    if (!error && evidence->probe.kind == PROBE_OURS && engine->options.purpose != FTL_ERASE &&
        evidence->probe.obstacle != OBSTACLE_SHORT_CARD)
        error = examine_own_card(evidence, engine, card_tree);
    if (!error && evidence->probe.kind == PROBE_PLAIN && !evidence->probe.obstacle &&
        engine->options.purpose != FTL_ERASE)
        error = check_plain_boot(&evidence->probe, engine->window.named);
    extents_clear(&evidence->probe.superblock.journal.area);
    engine->checkpoint.superblock.generation = evidence->probe.generation;
    return error;
}
