/*
 * The rooms of an open volume, and the wires between them. Only the start and ftl/ itself see them
 * together: each room is handed just the ones below it that it uses.
 */
#ifndef FATFTL_FTL_START_ENGINE_H
#define FATFTL_FTL_START_ENGINE_H

#include "ftl/checkpoint/checkpoint.h"
#include "ftl/start/options.h"
#include "ftl/start/window.h"
#include "ftl/view/view.h"

/* For ftl/omissions.h: the kinds of thing that the card view leaves out. */
struct omissions {
    unsigned found;
    unsigned reported;
    uint64_t found_ms;
};

struct engine {
    struct ftl_options options;
    struct nvram *nvram;   /* may be null for an inspection */
    uint64_t planned_ms;   /* when housekeeping last looked for data to place */
    uint64_t twins_due_ms; /* when to look again for metadata that has no twin */
    uint64_t twins_frame;  /* the first checkpoint since the last lack of twins ended */
    struct omissions omissions;
    struct checkpoint checkpoint;
    struct view view;
    struct placer placer;
    struct watch watch;
    struct store store;
    struct window window;
};

/* The engine must not be moved. Its rooms can now be loaded, but have no free space to work with.
 */
void engine_init(struct engine *engine, struct card *card, struct nvram *nvram,
                 const struct ftl_options *options);
void engine_free(struct engine *engine);

/* Before anything is loaded: which part of the card that was named is the engine's. */
void engine_move(struct engine *engine, struct window_place place);

/* Once the layout and the map are known. `card_tree` is what the bare card has, or null. */
void engine_lay_out(struct engine *engine, const struct fs_tree *card_tree);

/* In place of that, for reading only: the volume is the card itself, and is not followed. */
void engine_lay_out_bare(struct engine *engine);

/* Has the card view's directories made afresh, if one of their pages has gone bad. */
void engine_renew_view(struct engine *engine);

/* Tells placement and the card view what has changed in the tree. */
void engine_update_files(struct engine *engine);

/* Likewise for the changes that a checkpoint has made to the tree, if any. */
int engine_catch_up(struct engine *engine);

#endif
