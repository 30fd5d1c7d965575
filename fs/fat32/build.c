#include "fs/fat32/build.h"

#include "fs/common/copy.h"
#include "fs/fat32/boot.h"
#include "fs/fat32/slot.h"
#include "fs/fat32/table.h"

#define USUAL_RESERVED 32U

bool fat_build_geometry(struct fs_geometry *geometry, uint32_t align_sectors)
{
    uint32_t scale = geometry->sector_scale;
    uint32_t clusters = geometry->sectors / geometry->cluster_sectors + FS_FIRST_CLUSTER;
    uint32_t fat_sectors = round_up32((uint32_t)divide_up(clusters, FS_SECTOR_LINKS), scale);
    uint32_t tables = geometry->fat_count * fat_sectors;

    geometry->sectors = round_down32(geometry->sectors, scale);
    /* Alignment is worth at most a sixteenth of the disk, and the reserved area must reach it. */
    while (align_sectors > 1 &&
           (align_sectors > geometry->sectors / 16 || align_sectors > FAT_MAX_RESERVED / 2))
        align_sectors /= 2;
    uint64_t least = (uint64_t)geometry->start + (uint64_t)USUAL_RESERVED * scale + tables;
    uint64_t data_start =
        geometry->start + round_up(round_up(least, align_sectors) - geometry->start, scale);
    if (data_start + geometry->cluster_sectors > (uint64_t)geometry->start + geometry->sectors)
        return false;
    geometry->fat_start = (uint32_t)data_start - tables;
    geometry->fat_sectors = fat_sectors;
    geometry->active_fat = 0;
    geometry->root_cluster = FS_FIRST_CLUSTER;
    fat_geometry_complete(geometry);
    return true;
}

uint32_t fat_build_clusters(const struct fs_geometry *geometry, const struct fs_tree *model)
{
    uint32_t clusters = 0;

    (void)geometry;
    ARRAY_EACH (node, &model->nodes)
        if (fs_copy_includes(model, *node))
            clusters += (*node)->chain.keys;
    return clusters;
}

struct builder {
    const struct fs_geometry *geometry;
    const struct fs_tree *model;
    struct edits *edits;
    struct extents table;
    uint32_t *firsts; /* by node id: its new chain, which is all in a row, begins here */
};

static uint32_t allocate(struct builder *builder, uint32_t count)
{
    uint32_t first = FS_FIRST_CLUSTER + builder->table.keys;

    if (count == 0)
        return 0;
    fs_links_set_row(&builder->table, first, count);
    return first;
}

static void copy_directory(struct builder *builder, const struct fs_node *node)
{
    const struct fs_directory *directory = node->directory;
    struct fs_slot *slots = memory_zeroed(directory->held, sizeof *slots);

    for (uint32_t i = 0; i < directory->held; i++) {
        slots[i] = fat_slot_understood(directory, i);
        if (directory->children[i])
            fat_slot_point(&slots[i], builder->firsts[directory->children[i]],
                           fat_slot_size(&slots[i]));
    }
    if (node->parent && directory->held)
        fat_slots_point_dots(slots, builder->firsts[node->id],
                             node->parent == FS_ROOT_ID ? 0 : builder->firsts[node->parent]);
    edits_write(builder->edits, slots,
                fs_cluster_sector(builder->geometry, builder->firsts[node->id]),
                directory->held / FS_SECTOR_SLOTS);
    free(slots);
}

static void copy_nodes(struct builder *builder, struct extents *files)
{
    const struct fs_tree *model = builder->model;

    builder->firsts = memory_zeroed(model->nodes.count, sizeof *builder->firsts);
    ARRAY_EACH (node, &model->nodes)
        if (fs_copy_includes(model, *node))
            builder->firsts[(*node)->id] = allocate(builder, (*node)->chain.keys);
    for (uint32_t id = FS_ROOT_ID; id < model->nodes.count; id++) {
        const struct fs_node *node = fs_tree_node(model, id);
        if (!builder->firsts[id])
            continue;
        if (node->directory)
            copy_directory(builder, node);
        else
            fs_copy_file(builder->geometry, builder->firsts[id], model, node, files);
    }
    free(builder->firsts);
}

static void write_tables(struct builder *builder)
{
    uint32_t end = FS_FIRST_CLUSTER + builder->table.keys;

    for (uint32_t at = 0; at * FS_SECTOR_LINKS < end; at++) {
        uint8_t entries[SECTOR_BYTES] = {0};
        if (at == 0)
            fat_table_encode_head(entries);
        fat_table_encode(&builder->table, at * FS_SECTOR_LINKS, FS_SECTOR_LINKS, entries);
        for (uint32_t copy = 0; copy < builder->geometry->fat_count; copy++)
            edits_write(builder->edits, entries, fs_copy_start(builder->geometry, copy) + at, 1);
    }
}

static void write_boot(struct builder *builder)
{
    struct fs_geometry geometry = *builder->geometry;
    /* Only a filesystem that we made has room for FSInfo and the backups in their usual places. */
    uint32_t sectors =
        min32(FAT_BOOT_AREA * geometry.sector_scale, geometry.fat_start - geometry.start);
    uint8_t *area = memory_zeroed((size_t)FAT_BOOT_AREA * geometry.sector_scale, SECTOR_BYTES);
    const struct fs_directory *root =
        builder->model ? fs_tree_node(builder->model, FS_ROOT_ID)->directory : NULL;

    geometry.root_cluster = FS_FIRST_CLUSTER;
    fat_boot_encode(area, &geometry, root ? fat_slots_label(root->slots, root->held) : NULL,
                    geometry.cluster_end - FS_FIRST_CLUSTER - builder->table.keys);
    edits_write(builder->edits, area, geometry.start, sectors);
    free(area);
}

void fat_build(const struct fs_geometry *geometry, const struct fs_tree *model, struct edits *edits,
               struct extents *files)
{
    struct builder builder = {.geometry = geometry, .model = model, .edits = edits};

    if (model)
        copy_nodes(&builder, files);
    else
        allocate(&builder, 1);
    write_tables(&builder);
    write_boot(&builder);
    extents_clear(&builder.table);
}
