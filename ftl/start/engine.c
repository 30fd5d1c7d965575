#include "ftl/start/engine.h"

#include "ftl/place/files.h"

_Static_assert(FTL_RECOVERY_SALVAGED == START_RECOVERY_LIMIT, "a frame can hold every recovery");

static bool find_view(const struct engine *engine, const struct fs_geometry *volume,
                      struct fs_geometry *view)
{
    struct layout layout = layout_as(&engine->checkpoint.superblock.layout, volume->kind);

    return layout_view(&layout, volume->cluster_sectors, view);
}

static bool can_show(void *context, const struct fs_geometry *geometry)
{
    struct fs_geometry view;

    return find_view(context, geometry, &view);
}

static void forget_files(void *context)
{
    struct engine *engine = context;

    if (!view_has_files(&engine->view))
        return;
    placer_forget_files(&engine->placer);
    view_reset(&engine->view, engine->placer.homes.geometry);
}

static void note_hole(void *context, uint32_t sector, uint32_t count)
{
    placer_note_hole(&((struct engine *)context)->placer, sector, count);
}

/* A new tree replaces the card's at once, so it is drafted with no change that placement lacks. */
static bool may_run_ahead(void *context)
{
    const struct engine *engine = context;
    const struct homes *homes = &engine->placer.homes;

    return !engine->view.needs_blank && (!homes->is_new || homes->is_frozen);
}

static int commit(void *context)
{
    return checkpoint_commit(&((struct engine *)context)->checkpoint);
}

static int change_layout(void *context, const struct layout *layout)
{
    struct engine *engine = context;
    int error = checkpoint_change_layout(&engine->checkpoint, layout);

    if (!error)
        window_admit(&engine->window, layout);
    return error;
}

static void add_hidden(void *context, struct extents *sectors)
{
    checkpoint_add_hidden(&((struct engine *)context)->checkpoint, sectors);
}

void engine_init(struct engine *engine, struct card *card, struct nvram *nvram,
                 const struct ftl_options *options)
{
    struct store *store = &engine->store;
    struct watch *watch = &engine->watch;
    struct checkpoint *checkpoint = &engine->checkpoint;

    engine->options = *options;
    engine->nvram = nvram;
    window_init(&engine->window, card, options->report);
    store_init(store, &engine->window.card, options->clock, options->report);
    watch_init(watch, store,
               (struct watch_listener){can_show, forget_files, note_hole, may_run_ahead, engine});
    placer_init(&engine->placer, store, watch, &checkpoint->superblock.layout, options->regions,
                options->region_count, options->open_units);
    view_init(&engine->view, &engine->placer,
              (struct view_journal){commit, change_layout, add_hidden, engine});
    checkpoint_init(checkpoint,
                    (struct payload){.store = store,
                                     .watch = watch,
                                     .pages = &engine->view.pages,
                                     .receipts = &engine->view.receipts},
                    &engine->placer.allocator, options->seed);
}

void engine_free(struct engine *engine)
{
    checkpoint_free(&engine->checkpoint);
    view_free(&engine->view);
    placer_free(&engine->placer);
    watch_free(&engine->watch);
    store_free(&engine->store);
    window_free(&engine->window);
}

void engine_move(struct engine *engine, struct window_place place)
{
    window_move(&engine->window, place);
    engine->store.card.size_bytes = engine->window.card.size_bytes;
}

void engine_lay_out(struct engine *engine, const struct fs_tree *card_tree)
{
    const struct layout *layout = &engine->checkpoint.superblock.layout;
    struct fs_geometry view;

    if (!card_tree || card_tree->geometry.kind != layout->kind ||
        !layout_view(layout, card_tree->geometry.cluster_sectors, &view) ||
        card_tree->geometry.cluster_end > view.cluster_end) {
        card_tree = NULL;
        layout_view(layout, layout_default_cluster(layout), &view);
    }
    engine->store.sectors = layout->volume_sectors;
    placer_lay_out(&engine->placer, &view, card_tree);
    view_inherit(&engine->view, card_tree);
    checkpoint_lay_out(&engine->checkpoint);
}

void engine_renew_view(struct engine *engine)
{
    if (!engine->view.has_bad_directory)
        return;
    placer_forget_files(&engine->placer);
    view_reset(&engine->view, engine->placer.homes.geometry);
    watch_restart(&engine->watch);
}

void engine_lay_out_bare(struct engine *engine)
{
    uint32_t sectors = layout_card_sectors(&engine->store.card);
    uint32_t unit = CARD_DEFAULT_UNIT_BYTES / SECTOR_BYTES;

    /* Only for the status to describe: all of the card lies in the data area's place. */
    engine->checkpoint.superblock.layout = (struct layout){
        .volume_sectors = sectors,
        .page_sectors = CARD_DEFAULT_PAGE_BYTES / SECTOR_BYTES,
        .unit_sectors = unit,
        .segment_sectors = unit,
        .end = max32(sectors, unit),
        .sector_scale = 1,
    };
    engine->options.purpose = FTL_INSPECT;
    engine->store.sectors = sectors;
    extents_set(&engine->store.map, 0, sectors, 0);
    placer_lay_out(&engine->placer, &(struct fs_geometry){.cluster_sectors = 1}, NULL);
    engine->watch.table_touched = false;
    engine->watch.opaque_reason = "the card is served as it is";
}

/* Its clusters may have reached the card before it was known to be one. */
static bool has_new_directory(const struct fs_tree *tree)
{
    ARRAY_EACH (id, &tree->changed) {
        const struct fs_node *node = fs_tree_node(tree, *id);
        if (node->kind == FS_NODE_DIRECTORY &&
            node->changes & (FS_CHANGED_PLACE | FS_CHANGED_CHAIN))
            return true;
    }
    return tree->is_new;
}

void engine_update_files(struct engine *engine)
{
    const struct fs_tree *tree = engine->watch.tree;
    const struct fs_geometry *shown = &engine->placer.homes.geometry;
    struct fs_geometry view;

    if (tree && (tree->geometry.kind != shown->kind ||
                 tree->geometry.cluster_sectors != shown->cluster_sectors)) {
        find_view(engine, &tree->geometry, &view);
        view_reset(&engine->view, view);
    }
    if (tree && has_new_directory(tree)) {
        engine->placer.lacks_twins = true;
        engine->twins_due_ms = 0;
    }
    files_update(&engine->placer);
}

int engine_catch_up(struct engine *engine)
{
    if (!engine->watch.is_ahead || engine->placer.homes.is_frozen)
        return 0;
    int error = watch_conclude(&engine->watch);
    if (!error)
        engine_update_files(engine);
    return error;
}
