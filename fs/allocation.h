/*
 * The chains of the card view as published, and their change in two steps, so that a cut between
 * any two writes leaves no cluster in two files.
 *
 * The first step writes new chains, and ends early those that another is to take over. The second
 * redirects the links of listed files. Freed chains stay on the card, lost, until their sector is
 * next written. If what is taken over is to lead back into a listed file, as an overwrite in its
 * middle does, the early ends need a step of their own before those two.
 */
#ifndef FATFTL_FS_ALLOCATION_H
#define FATFTL_FS_ALLOCATION_H

#include "fs/fs.h"

struct fs_allocation {
    struct extents links; /* less what has been freed since the last publish */
};

/* One change. All zeros is none. */
struct fs_relinking {
    struct extents first_sectors;  /* out: to write in the first step */
    struct extents second_sectors; /* out: and in the second */
    bool cuts_a_chain;             /* out: so the steps cannot be one, even within a page */
    bool cuts_first;               /* out: `cuts` are to be written before the first step */
    struct extents cuts;           /* links that end a chain early */
    struct extents holds;          /* links as they stay during the first step */
    struct extents reachable;      /* clusters that the card's old entries lead to */
};

void fs_allocation_free(struct fs_allocation *allocation);
void fs_relinking_free(struct fs_relinking *change);

/* Starts from the chains of a tree that the card has. */
void fs_allocation_inherit(struct fs_allocation *allocation, const struct fs_tree *tree);

/*
 * For each old entry, before any fs_allocation_give. The chain from `head` ends where `claims`
 * (cluster to a value tagged with a node) has it pass to a node other than `id`, or to another
 * place in that one.
 */
void fs_allocation_yield(struct fs_allocation *allocation, struct fs_relinking *change,
                         const struct fs_geometry *view, uint32_t id, uint32_t head,
                         const struct extents *claims);

/* Chains `clusters` (index to cluster). With `is_unknown`, any old link may be a listed file's. */
void fs_allocation_give(struct fs_allocation *allocation, struct fs_relinking *change,
                        const struct fs_geometry *view, const struct extents *clusters,
                        bool is_unknown);

/* Chains the view's own tables, once they have their clusters. */
void fs_allocation_give_tables(struct fs_allocation *allocation, const struct fs_geometry *view);

void fs_allocation_release(struct fs_allocation *allocation, uint32_t cluster, uint32_t count);

/* Keeps a PC off exactly these clusters, which are in no file. The caller rewrites all links. */
void fs_allocation_hide(struct fs_allocation *allocation, const struct extents *clusters);

uint32_t fs_allocation_count_free(const struct fs_allocation *allocation,
                                  const struct fs_geometry *view);

/* Changes only the links of `change->cuts` in an image of these sectors. */
void fs_allocation_encode_cuts(const struct fs_relinking *change, const struct fs_geometry *view,
                               uint32_t sector, uint32_t count, uint8_t *image);

/* As fs_format.encode_links. With `first_step`, as they are to be after that step of a change. */
void fs_allocation_encode(const struct fs_allocation *allocation,
                          const struct fs_relinking *first_step, const struct fs_geometry *view,
                          bool is_all, uint32_t sector, uint32_t count, uint8_t *image);

#endif
