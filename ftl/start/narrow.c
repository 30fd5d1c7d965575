#include "ftl/start/narrow.h"

#include "ftl/start/sizing.h"

/* Until the first checkpoint, the bare card may be all that a cut leaves. */
static void reserve_tree(struct store *store, const struct fs_tree *tree)
{
    EXTENTS_ALL (owned, &tree->owners)
        extents_add(&store->retired, fs_cluster_sector(&tree->geometry, owned.start),
                    owned.count * tree->geometry.cluster_sectors);
    EXTENTS_ALL (mapped, &store->map)
        extents_remove(&store->retired, (uint32_t)mapped.value, mapped.count);
}

bool narrow_lay_out(struct engine *engine, const struct fs_tree *card_tree)
{
    struct layout *layout = &engine->checkpoint.superblock.layout;
    struct layout narrower = *layout;
    struct fs_geometry view;

    narrower.data_start = sizing_portable_data_start(layout);
    if (narrower.data_start == layout->data_start || engine->options.purpose == FTL_INSPECT ||
        engine->options.read_only ||
        (card_tree && !layout_view(&narrower, card_tree->geometry.cluster_sectors, &view)))
        return false;
    report_notice(&engine->options.report,
                  "%s: its FAT is too large for Windows and for cameras; making it smaller, which "
                  "moves no data",
                  engine->store.card.name);
    if (card_tree)
        reserve_tree(&engine->store, card_tree);
    *layout = narrower;
    engine_lay_out(engine, NULL);
    engine->view.needs_blank = true;
    return true;
}
