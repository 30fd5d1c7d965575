#include "ftl/view/receipting.h"

/* One for each file at the usual cluster sizes. At worst, their journal takes 1.4% of the card. */
#define RECEIPT_SECTORS 8U

/* False unless the card lists the node and every directory above it by its name. */
static bool find_path(struct view *view, const struct fs_node *node, uint64_t *path)
{
    const struct fs_node *parent = fs_tree_node(view_tree(view), node->parent);

    *path = 0;
    if (node->id == FS_ROOT_ID)
        return true;
    if (!parent || !view_node(view, node->id)->listing.offset || !find_path(view, parent, path))
        return false;
    *path = receipt_path(view_tree(view), node, *path);
    return true;
}

static struct listed list(struct view *view, const struct fs_node *node, const uint64_t *path)
{
    const struct file *file = homes_file(view->homes, node->id);
    struct extents places = {0};

    receipt_add_places(&places, &view->homes->geometry, &file->homes);
    struct listed listed = receipt_list(view_tree(view), node, path,
                                        max64(file->settled_bytes, file->forecast_bytes), &places);
    extents_clear(&places);
    return listed;
}

static void give_receipt(struct view *view, uint32_t id)
{
    const struct fs_node *node = fs_tree_node(view_tree(view), id);
    const struct layout *layout = view->pages.layout;
    uint32_t most = (layout->end - layout->data_start) / RECEIPT_SECTORS;
    bool has_moved = true;
    uint64_t path;

    if (!node || id == FS_ROOT_ID)
        return;
    if (find_path(view, node, &path))
        has_moved = receipts_give(&view->receipts, id, list(view, node, &path), most);
    else if (node->parent && !node->directory)
        receipts_give(&view->receipts, id, list(view, node, NULL), most);
    else
        has_moved = receipts_withdraw(&view->receipts, id);
    for (uint32_t i = 0; has_moved && node->directory && i < node->directory->held; i++)
        if (node->directory->children[i] &&
            !homes_file(view->homes, node->directory->children[i])->is_dirty)
            give_receipt(view, node->directory->children[i]);
}

void receipting_draft(struct view *view, const uint32_t *ids, size_t count)
{
    for (size_t i = 0; i < count && view_tree(view); i++)
        give_receipt(view, ids[i]);
    /* That can happen to a node that has not changed itself. */
    ARRAY_EACH (id, &view->publication.relisted)
        if (!homes_file(view->homes, *id)->is_dirty)
            give_receipt(view, *id);
    if (view->homes->is_new)
        receipts_drop_others(&view->receipts);
}
