#include "fs/exfat/view.h"

#include <stdio.h>

#include "fs/exfat/set.h"
#include "fs/exfat/table.h"
#include "fs/exfat/tables.h"
#include "fs/exfat/upcase.h"

/* The set of a name that we make has three slots, so a sector holds five. */
#define MADE_SLOTS 3U
#define MADE_SETS (FS_SECTOR_SLOTS / MADE_SLOTS)

_Static_assert(EXFAT_HIDDEN_SLOT >= EXFAT_ROOT_SLOTS, "the hidden file follows the tables");

/* A directory that is being encoded. */
struct encoding {
    const struct fs_showing *showing;
    struct fs_slot *slots;
    uint32_t count;
    uint32_t used; /* up to the last set */
};

/* Where the view has a set that the volume has at `index`. */
static uint32_t place_of(uint32_t id, uint32_t index, uint32_t count)
{
    uint32_t within = index % FS_SECTOR_SLOTS;

    return (id == FS_ROOT_ID ? FS_SECTOR_SLOTS : 0) + 2 * (index - within) +
           (within + count <= FS_SECTOR_SLOTS ? within : FS_SECTOR_SLOTS);
}

/* Whole sectors, up to the last set. */
static uint32_t count_listed_slots(const struct fs_directory *directory, uint32_t id)
{
    uint32_t index = directory->held;

    while (index > 0 && !directory->children[index - 1])
        index--;
    if (index == 0)
        return place_of(id, 0, 0);
    uint32_t count = min32(exfat_set_reach(directory, index - 1), EXFAT_SET_SLOTS);
    return round_up32(place_of(id, index - 1, count) + count, FS_SECTOR_SLOTS);
}

uint32_t exfat_view_directory_bytes(const struct fs_tree *tree, uint32_t id)
{
    uint32_t slots =
        count_listed_slots(fs_showing_directory(tree, id), id) +
        (uint32_t)divide_up(fs_showing_unlisted(tree, id), MADE_SETS) * FS_SECTOR_SLOTS;

    return min32(slots, EXFAT_MAX_SLOTS) * FS_SLOT_BYTES;
}

static bool put(struct encoding *encoding, const struct fs_slot *slots, uint32_t count,
                uint32_t place)
{
    if (place + count > encoding->count)
        return false;
    memcpy(&encoding->slots[place], slots, count * sizeof *slots);
    encoding->used = max32(encoding->used, place + count);
    return true;
}

/* A file that is shown ahead of its size is valid to that end, or appends would not show. */
static struct exfat_stream stream_to_show(const struct fs_showing *showing,
                                          const struct fs_node *node)
{
    struct fs_shown shown = showing->show(showing->context, node->id);
    struct exfat_stream own = exfat_stream_of(&node->entry);
    uint64_t length = node->directory
                          ? (uint64_t)shown.clusters->keys * fs_cluster_bytes(showing->view)
                          : shown.size_bytes;
    bool is_valid =
        node->directory || own.valid_bytes >= own.length_bytes || length > own.length_bytes;

    return (struct exfat_stream){fs_showing_head(showing, node->id), length,
                                 is_valid ? length : own.valid_bytes, false};
}

static void list_node(struct encoding *encoding, const struct fs_node *node, struct exfat_set *set,
                      uint32_t place)
{
    const struct fs_showing *showing = encoding->showing;
    bool is_listed = set && fs_showing_lists(showing, node);

    if (is_listed) {
        exfat_set_rehash(set);
        exfat_set_point(set, stream_to_show(showing, node));
        is_listed = put(encoding, set->slots, set->count, place);
    }
    showing->listed(showing->context, node->id, is_listed ? place * FS_SLOT_BYTES : FS_NOT_LISTED);
}

/* A directory that its parent does not list yet is shown in the root. */
static void list_unlisted(struct encoding *encoding, const struct fs_tree *tree,
                          const struct fs_directory *root)
{
    uint32_t first = count_listed_slots(root, FS_ROOT_ID);
    uint32_t number = max32(exfat_unused_number(root, "N", ".NEW"), 1);

    for (uint32_t i = 0; i < tree->unlisted.count; i++) {
        char name[24];
        (void)snprintf(name, sizeof name, "N%07u.NEW", number + i);
        struct exfat_set set = exfat_set_make(name, true);
        list_node(encoding, fs_tree_node(tree, tree->unlisted.items[i]), &set,
                  first + i / MADE_SETS * FS_SECTOR_SLOTS + i % MADE_SETS * MADE_SLOTS);
    }
}

static void begin_root(struct encoding *encoding, const struct fs_directory *root,
                       struct fs_label *label)
{
    const struct fs_showing *showing = encoding->showing;
    struct fs_slot slots[EXFAT_ROOT_SLOTS];

    put(encoding, slots, exfat_tables_list(showing->view, root, slots), 0);
    *label = (struct fs_label){0};
    if (!bytes_zero(slots->bytes + 1, sizeof label->bytes)) {
        label->length_bytes = sizeof label->bytes;
        memcpy(label->bytes, slots->bytes + 1, sizeof label->bytes);
    }
    if (showing->hidden.count == 0)
        return;
    struct exfat_set hidden = exfat_set_make_hidden(root);
    uint64_t length = (uint64_t)showing->hidden.count * fs_cluster_bytes(showing->view);
    /* It is all valid, or Linux 6.1 would take it for empty and lose its clusters on a read. */
    exfat_set_point(&hidden, (struct exfat_stream){showing->hidden.start, length, length, false});
    put(encoding, hidden.slots, hidden.count, EXFAT_HIDDEN_SLOT);
}

void exfat_view_encode_directory(const struct fs_tree *tree, uint32_t id,
                                 const struct fs_showing *showing, void *bytes,
                                 uint32_t length_bytes, struct fs_label *label)
{
    const struct fs_directory *directory = fs_showing_directory(tree, id);
    struct encoding encoding = {showing, bytes, length_bytes / FS_SLOT_BYTES, 0};

    if (id == FS_ROOT_ID)
        begin_root(&encoding, directory, label);
    for (uint32_t index = 0; index < directory->held; index++) {
        if (!directory->children[index])
            continue;
        struct exfat_set set = exfat_set_read(directory, index);
        list_node(&encoding, fs_tree_node(tree, directory->children[index]),
                  exfat_set_state(directory, index) >= EXFAT_SET_WHOLE ? &set : NULL,
                  place_of(id, index, set.count));
    }
    if (fs_showing_unlisted(tree, id) > 0)
        list_unlisted(&encoding, tree, directory);
    for (uint32_t index = 0; index < encoding.used; index++)
        if (encoding.slots[index].bytes[0] == EXFAT_END)
            encoding.slots[index].bytes[0] = EXFAT_UNUSED;
}

void exfat_view_unlist(uint8_t *sector, uint32_t offset)
{
    exfat_set_erase((struct fs_slot *)(sector + offset), (SECTOR_BYTES - offset) / FS_SLOT_BYTES);
}

/* The FAT's own first entries stand for all that is there once: both tables, whole. */
void exfat_view_add_link_sectors(const struct fs_geometry *view, uint32_t cluster, uint32_t count,
                                 struct extents *sectors)
{
    struct extent bitmap = exfat_tables_bitmap(view);
    struct extent upcase = exfat_tables_upcase(view);

    fs_add_table_sectors(view, cluster, count, sectors);
    if (cluster < FS_FIRST_CLUSTER) {
        extents_add(sectors, bitmap.start, bitmap.count);
        extents_add(sectors, upcase.start, upcase.count);
        return;
    }
    uint32_t first = (cluster - FS_FIRST_CLUSTER) / EXFAT_SECTOR_BITS;
    uint32_t last = (cluster + count - 1 - FS_FIRST_CLUSTER) / EXFAT_SECTOR_BITS;
    extents_add(sectors, bitmap.start + first, last - first + 1);
}

/* The hidden clusters, which are marked bad, become one chain in their order. */
static void encode_fat(const struct extents *links, uint32_t first, uint32_t count,
                       uint8_t *entries)
{
    struct extents hidden = {0};
    struct extents chain = {0};

    exfat_table_encode(links, first, count, entries);
    for (struct extent run = {.start = first};
         extents_next(links, extent_end(run), EXTENTS_END, &run) &&
         (run.start < first + count || hidden.count > 0);) {
        if (fs_link_of(run) != FS_LINK_BAD)
            continue;
        extents_set(&hidden, hidden.keys, run.count, run.start);
        if (extent_end(run) > first + count)
            break;
    }
    fs_links_set_chain(&chain, &hidden);
    exfat_table_encode(&chain, first, count, entries);
    extents_clear(&hidden);
    extents_clear(&chain);
}

/* Cuts `part` to the sectors of an image, and gives its first as counted from its old start. */
static uint8_t *find_part(struct extent *part, uint32_t sector, uint32_t count, uint8_t *image)
{
    uint32_t first = max32(sector, part->start);
    uint32_t end = min32(sector + count, extent_end(*part));

    if (first >= end)
        return NULL;
    *part = (struct extent){first - part->start, end - first, 0};
    return image + sector_bytes(first - sector);
}

void exfat_view_encode_links(const struct fs_geometry *view, const struct extents *links,
                             bool is_all, uint32_t sector, uint32_t count, uint8_t *image)
{
    struct extent fat = {view->fat_start, fs_table_sectors(view), 0};
    struct extent bitmap = exfat_tables_bitmap(view);
    struct extent upcase = exfat_tables_upcase(view);
    uint8_t *bytes;

    if ((bytes = find_part(&fat, sector, count, image))) {
        memset(bytes, 0, is_all ? sector_bytes(fat.count) : 0);
        encode_fat(links, fat.start * FS_SECTOR_LINKS, fat.count * FS_SECTOR_LINKS, bytes);
    }
    if ((bytes = find_part(&bitmap, sector, count, image))) {
        memset(bytes, 0, is_all ? sector_bytes(bitmap.count) : 0);
        exfat_bitmap_encode(links, bitmap.start, bitmap.count, bytes);
    }
    if ((bytes = find_part(&upcase, sector, count, image))) {
        uint8_t table[EXFAT_UPCASE_BYTES + SECTOR_BYTES] = {0};
        exfat_upcase_encode(table);
        memcpy(bytes, table + sector_bytes(upcase.start), sector_bytes(upcase.count));
    }
}

/*
 * A bitmap does not pass, since any bytes could be one: a PC that changes it changes a directory
 * too. It must hold whatever the cluster size, so a link may lead as far as there are sectors.
 */
bool exfat_view_makes_sense(const struct fs_geometry *view, uint32_t sector, const uint8_t *bytes)
{
    struct fs_geometry widest = {.cluster_end = view->sectors};

    if (sector >= view->data_start)
        return exfat_slots_make_sense((const struct fs_slot *)bytes);
    for (size_t at = 0; sector >= view->fat_start && at < SECTOR_BYTES; at += 4)
        if (load32(bytes + at) && exfat_link_decode(&widest, load32(bytes + at)) == FS_LINK_FREE)
            return false;
    return true;
}
