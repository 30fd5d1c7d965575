#include "fs/allocation.h"

void fs_allocation_free(struct fs_allocation *allocation)
{
    extents_clear(&allocation->links);
}

void fs_relinking_free(struct fs_relinking *change)
{
    extents_clear(&change->first_sectors);
    extents_clear(&change->second_sectors);
    extents_clear(&change->holds);
    extents_clear(&change->reachable);
    extents_clear(&change->cuts);
    change->cuts_a_chain = change->cuts_first = false;
}

void fs_allocation_inherit(struct fs_allocation *allocation, const struct fs_tree *tree)
{
    ARRAY_EACH (node, &tree->nodes)
        if (*node)
            fs_links_set_chain(&allocation->links, &(*node)->chain);
    if (tree->format->chain_reserved)
        tree->format->chain_reserved(tree, &allocation->links);
}

void fs_allocation_yield(struct fs_allocation *allocation, struct fs_relinking *change,
                         const struct fs_geometry *view, uint32_t id, uint32_t head,
                         const struct extents *claims)
{
    uint32_t previous = 0;
    uint32_t index = 0;
    uint32_t link;

    for (uint32_t cluster = head, count; !extents_overlap(&change->reachable, cluster, 1) &&
                                         (count = fs_links_run(&allocation->links, cluster, &link));
         previous = cluster + count - 1, cluster = link, index += count) {
        EXTENTS_EACH (claim, claims, cluster, cluster + count) {
            if (claim.value == extent_tagged(id, index + (claim.start - cluster)))
                continue;
            extents_add(&change->reachable, cluster, claim.start - cluster);
            previous = claim.start > cluster ? claim.start - 1 : previous;
            if (previous) {
                fs_links_set(&allocation->links, previous, 1, FS_LINK_END);
                fs_links_set(&change->cuts, previous, 1, FS_LINK_END);
                fs_format_of(view->kind)
                    ->add_link_sectors(view, previous, 1, &change->first_sectors);
                change->cuts_a_chain = true;
            }
            return;
        }
        extents_add(&change->reachable, cluster, count);
    }
}

/* Changes the links of a stretch that the card has as `old`, all alike, or not at all. */
static void relink(struct fs_allocation *allocation, struct fs_relinking *change,
                   const struct fs_geometry *view, struct extent wanted, const struct extent *old,
                   bool is_reachable)
{
    if (old && old->value == wanted.value)
        return;
    bool is_redirect = old && is_reachable && fs_link_of(wanted) != FS_LINK_END;
    if (old && !is_reachable && fs_link_of(*old) != FS_LINK_BAD)
        change->cuts_first |= extents_overlap(&change->reachable, fs_link_of(wanted), wanted.count);
    if (is_redirect)
        extents_set(&change->holds, wanted.start, wanted.count, old->value);
    /* If this landed before the chain that it leads to, the file would lose all that follows. */
    change->cuts_a_chain |= is_redirect && fs_link_of(*old) != FS_LINK_END;
    fs_format_of(view->kind)
        ->add_link_sectors(view, wanted.start, wanted.count,
                           is_redirect ? &change->second_sectors : &change->first_sectors);
    extents_set(&allocation->links, wanted.start, wanted.count, wanted.value);
}

void fs_allocation_give(struct fs_allocation *allocation, struct fs_relinking *change,
                        const struct fs_geometry *view, const struct extents *clusters,
                        bool is_unknown)
{
    struct extents wanted = {0};

    fs_links_set_chain(&wanted, clusters);
    EXTENTS_ALL (run, &wanted) {
        struct extent old;
        for (uint32_t done = 0; done < run.count; done += old.count) {
            bool is_reachable =
                extents_at(&change->reachable, run.start + done, extent_end(run), &old);
            bool exists = extents_at(&allocation->links, old.start, extent_end(old), &old);
            relink(allocation, change, view,
                   (struct extent){old.start, old.count, run.value + done}, exists ? &old : NULL,
                   is_reachable || is_unknown);
        }
    }
    extents_clear(&wanted);
}

void fs_allocation_give_tables(struct fs_allocation *allocation, const struct fs_geometry *view)
{
    fs_format_of(view->kind)->chain_tables(view, &allocation->links);
}

void fs_allocation_release(struct fs_allocation *allocation, uint32_t cluster, uint32_t count)
{
    extents_remove(&allocation->links, cluster, count);
}

void fs_allocation_hide(struct fs_allocation *allocation, const struct extents *clusters)
{
    EXTENTS_ALL (links, &allocation->links)
        if (fs_link_of(links) == FS_LINK_BAD)
            extents_remove(&allocation->links, links.start, links.count);
    EXTENTS_ALL (hidden, clusters)
        fs_links_set(&allocation->links, hidden.start, hidden.count, FS_LINK_BAD);
}

uint32_t fs_allocation_count_free(const struct fs_allocation *allocation,
                                  const struct fs_geometry *view)
{
    return view->cluster_end - FS_FIRST_CLUSTER - allocation->links.keys;
}

void fs_allocation_encode_cuts(const struct fs_relinking *change, const struct fs_geometry *view,
                               uint32_t sector, uint32_t count, uint8_t *image)
{
    fs_format_of(view->kind)->encode_links(view, &change->cuts, false, sector, count, image);
}

void fs_allocation_encode(const struct fs_allocation *allocation,
                          const struct fs_relinking *first_step, const struct fs_geometry *view,
                          bool is_all, uint32_t sector, uint32_t count, uint8_t *image)
{
    const struct fs_format *format = fs_format_of(view->kind);

    format->encode_links(view, &allocation->links, is_all, sector, count, image);
    if (first_step)
        format->encode_links(view, &first_step->holds, false, sector, count, image);
}
