/* Card sectors set aside for the card view's directories, which are overwritten in place. */
#ifndef FATFTL_FTL_VIEW_POOL_H
#define FATFTL_FTL_VIEW_POOL_H

#include "ftl/place/allocate.h"

struct pool {
    struct allocator *allocator;
    const struct fs_geometry *geometry; /* of the card view */
    struct extents sectors;
    struct extents free_clusters; /* in them */
    bool is_replacing;            /* an older pool, which the next publish frees */
    bool has_root;
    bool has_ceded;  /* its end, to the journal */
    bool is_crowded; /* it must not take more than its share of the card's spare */
};

/* Takes a cluster; 0 if there is no room. */
uint32_t pool_take(struct pool *pool, const struct layout *layout);

/* Of an empty pool: takes clusters in a row, on pages of their own. Gives the first, or 0. */
uint32_t pool_take_first(struct pool *pool, uint32_t count);

/* Takes back those of these clusters that are its own. */
void pool_give_back(struct pool *pool, uint32_t cluster, uint32_t count);

/*
 * Of a pool that is one run: gives up its unused end, still marked as used, if that has at least
 * `least_sectors`. `written_pages` are those that the card view watches.
 */
bool pool_cede(struct pool *pool, const struct extents *written_pages, uint32_t least_sectors,
               struct extent *end);

/* Leaves it empty, and its sectors marked as they are. */
void pool_free(struct pool *pool);

#endif
