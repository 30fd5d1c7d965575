/* Keeps the files' homes in step with the tree and the map. */
#ifndef FATFTL_FTL_PLACE_FILES_H
#define FATFTL_FTL_PLACE_FILES_H

#include "ftl/place/placer.h"

/* Acts on the tree's changes, and acknowledges them. The homes must have its cluster size. */
void files_update(struct placer *placer);

/* After a batch: settles the files that were behind, and follows those whose clusters moved. */
void files_placed(struct placer *placer, const struct extents *moved, bool is_written);

/* A file that grows in a lane of its own gives that up, with its forecast, for the shared one. */
void files_share(struct placer *placer, uint32_t id);

/* A file has stopped growing: it gives up its lane and its forecast. */
void files_close(struct placer *placer, uint32_t id);

/* Closes every file, and frees what lanes have only reserved. */
void files_give_back(struct placer *placer);

/*
 * Settles files over the card's version of what is staged. For a new tree that cannot wait until
 * that is placed: it would otherwise cut short the files that the old one shows whole.
 */
void files_settle_as_mapped(struct placer *placer);

#endif
