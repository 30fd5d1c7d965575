#include "fs/fat32/view.h"

#include <stdio.h>

#include "fs/fat32/boot.h"
#include "fs/fat32/slot.h"
#include "fs/fat32/table.h"

/* A directory's name can arrive before its "." and "..", but the card always shows them. */
uint32_t fat_view_directory_bytes(const struct fs_tree *tree, uint32_t id)
{
    const struct fs_directory *directory = fs_showing_directory(tree, id);
    uint32_t count =
        fat_slots_used(directory->slots, directory->held) + fs_showing_unlisted(tree, id);

    return min32(max32(count, fat_count_dots(id)), FAT_MAX_SLOTS) * FS_SLOT_BYTES;
}

static void list_node(const struct fs_showing *showing, const struct fs_node *node,
                      struct fs_slot *slots, uint32_t index)
{
    uint32_t head = fs_showing_head(showing, node->id);
    uint64_t size = node->directory ? 0 : showing->show(showing->context, node->id).size_bytes;
    bool is_listed = fs_showing_lists(showing, node);

    if (is_listed)
        fat_slot_point(&slots[index], head, (uint32_t)size);
    else
        slots[index].bytes[0] = FAT_DELETED;
    showing->listed(showing->context, node->id, is_listed ? index * FS_SLOT_BYTES : FS_NOT_LISTED);
}

/* An adoption keeps the names that fill_unlisted gives, so new ones must count on from them. */
static uint32_t last_unlisted_number(const struct fs_slot *slots, uint32_t count)
{
    uint32_t last = 0;

    for (uint32_t i = 0; i < count; i++) {
        const char *name = (const char *)slots[i].bytes;
        if (name[0] == 'N' && memcmp(name + 8, "NEW", 3) == 0)
            last = max32(last, (uint32_t)strtoul(name + 1, NULL, 10));
    }
    return last;
}

/* A directory that its parent does not list yet is shown in the root. */
static const struct fs_node *fill_unlisted(const struct fs_tree *tree, uint32_t index,
                                           uint32_t last_number, struct fs_slot *slot)
{
    const struct fs_node *node = fs_tree_node(tree, tree->unlisted.items[index]);
    char name[FAT_SHORT_NAME_BYTES + 1];

    (void)snprintf(name, sizeof name, "N%07uNEW", (last_number + 1 + index) % 10000000);
    *slot = fat_slot_make(name, true, 0, 0);
    return node;
}

static void fill_slots(const struct fs_tree *tree, uint32_t id, const struct fs_showing *showing,
                       struct fs_slot *slots, uint32_t count)
{
    const struct fs_directory *directory = fs_showing_directory(tree, id);
    uint32_t used = fat_slots_used(directory->slots, directory->held);
    uint32_t last_number =
        fs_showing_unlisted(tree, id) ? last_unlisted_number(directory->slots, used) : 0;

    for (uint32_t i = 0; i < min32(count, fat_count_dots(id)); i++)
        slots[i] = i < used && fat_slot_kind(&directory->slots[i]) == FAT_SLOT_DOT + i
                       ? directory->slots[i]
                       : fat_slot_make(i ? "..         " : ".          ", true, 0, 0);
    for (uint32_t i = fat_count_dots(id); i < count; i++) {
        const struct fs_node *child = i < used
                                          ? fs_tree_node(tree, directory->children[i])
                                          : fill_unlisted(tree, i - used, last_number, &slots[i]);
        if (i < used)
            slots[i] = fat_slot_understood(directory, i);
        enum fat_slot_kind kind = fat_slot_kind(&slots[i]);
        if (child)
            list_node(showing, child, slots, i);
        else if (kind == FAT_SLOT_DOT || kind == FAT_SLOT_DOTDOT)
            slots[i].bytes[0] = FAT_DELETED;
    }
}

void fat_view_encode_directory(const struct fs_tree *tree, uint32_t id,
                               const struct fs_showing *showing, void *bytes, uint32_t length_bytes,
                               struct fs_label *label)
{
    struct fs_slot *slots = bytes;
    uint32_t count = length_bytes / FS_SLOT_BYTES;

    if (tree)
        fill_slots(tree, id, showing, slots, count);
    fat_slots_tidy(slots, count);
    if (tree && id != FS_ROOT_ID) {
        uint32_t parent = fs_tree_node(tree, id)->parent;
        fat_slots_point_dots(slots, fs_showing_head(showing, id),
                             parent > FS_ROOT_ID ? fs_showing_head(showing, parent) : 0);
        return;
    }
    const uint8_t *name = fat_slots_label(slots, count);
    *label = (struct fs_label){.length_bytes = name ? FAT_LABEL_BYTES : 0};
    if (name)
        memcpy(label->bytes, name, FAT_LABEL_BYTES);
}

void fat_view_unlist(uint8_t *sector, uint32_t offset)
{
    sector[offset] = FAT_DELETED;
}

void fat_view_encode_links(const struct fs_geometry *view, const struct extents *links, bool is_all,
                           uint32_t sector, uint32_t count, uint8_t *image)
{
    uint32_t first = max32(sector, view->fat_start);
    uint32_t end = min32(sector + count, view->fat_start + fs_table_sectors(view));

    if (first >= end)
        return;
    uint8_t *entries = image + sector_bytes(first - sector);
    uint32_t cluster = (first - view->fat_start) * FS_SECTOR_LINKS;
    if (is_all)
        memset(entries, 0, sector_bytes(end - first));
    if (cluster == 0)
        fat_table_encode_head(entries);
    fat_table_encode(links, cluster, (end - first) * FS_SECTOR_LINKS, entries);
}

void fat_view_encode_boot(uint8_t *area, const struct fs_geometry *view,
                          const struct fs_label *label, uint32_t free_clusters)
{
    fat_boot_encode(area, view, label->length_bytes ? label->bytes : NULL, free_clusters);
}

/* It must hold whatever the cluster size, so a link may lead as far as there are sectors. */
bool fat_view_makes_sense(const struct fs_geometry *view, uint32_t sector, const uint8_t *bytes)
{
    uint32_t most = view->start + view->sectors - view->data_start + FS_FIRST_CLUSTER;

    /* The card view never has an odd slot, and no PC writes one. */
    if (sector >= view->data_start)
        return !fat_slots_judge((const struct fs_slot *)bytes, most).odd;
    for (size_t at = 0; sector >= view->fat_start && at < SECTOR_BYTES; at += 4) {
        uint32_t link = load32(bytes + at) & FAT_LINK_MASK;
        if (link > most && link < FS_LINK_BAD)
            return false;
    }
    return true;
}
