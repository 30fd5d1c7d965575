/* Every file and directory is in a row, and directories have no gaps. */
#include "fs/exfat/build.h"

#include "fs/common/copy.h"
#include "fs/exfat/boot.h"
#include "fs/exfat/set.h"
#include "fs/exfat/table.h"
#include "fs/exfat/tables.h"
#include "fs/exfat/upcase.h"

/* As the specification advises, and enough for a card that is copied from it to be adopted. */
#define USUAL_FAT_OFFSET 128U

bool exfat_build_geometry(struct fs_geometry *geometry, uint32_t align_sectors)
{
    uint32_t scale = geometry->sector_scale;
    uint32_t clusters = geometry->sectors / geometry->cluster_sectors + FS_FIRST_CLUSTER;
    uint32_t offset =
        max32(EXFAT_BOOT_AREA * scale, min32(USUAL_FAT_OFFSET, geometry->sectors / 64 / 8 * 8));

    geometry->sectors = round_down32(geometry->sectors, scale);
    while (align_sectors > 1 && align_sectors > geometry->sectors / 16)
        align_sectors /= 2;
    uint64_t least = (uint64_t)geometry->start + offset + divide_up(clusters, FS_SECTOR_LINKS);
    uint64_t heap = round_up(round_up(least, align_sectors) - geometry->start, scale);
    if (heap >= geometry->sectors || clusters > EXFAT_MAX_CLUSTERS)
        return false;
    geometry->fat_start = geometry->start + offset;
    geometry->fat_sectors = (uint32_t)heap - offset;
    geometry->fat_count = 1;
    exfat_geometry_complete(geometry);
    return geometry->cluster_end > FS_FIRST_CLUSTER + exfat_tables_chain(geometry, NULL);
}

static uint32_t count_slots(const struct fs_geometry *geometry, const struct fs_node *node)
{
    const struct fs_directory *directory = node->directory;
    struct fs_slot own[EXFAT_ROOT_SLOTS];
    uint32_t slots = node->id == FS_ROOT_ID ? exfat_tables_list(geometry, directory, own) : 0;

    for (uint32_t index = 0; index < directory->held; index++)
        if (directory->children[index])
            slots += exfat_set_read(directory, index).count;
    return slots;
}

static uint32_t count_clusters(const struct fs_geometry *geometry, const struct fs_node *node)
{
    if (!node->directory)
        return node->chain.keys;
    return max32(1,
                 fs_clusters_for(geometry, (uint64_t)count_slots(geometry, node) * FS_SLOT_BYTES));
}

uint32_t exfat_build_clusters(const struct fs_geometry *geometry, const struct fs_tree *model)
{
    uint32_t clusters = exfat_tables_chain(geometry, NULL);

    ARRAY_EACH (node, &model->nodes)
        if (fs_copy_includes(model, *node))
            clusters += count_clusters(geometry, *node);
    return clusters;
}

struct builder {
    struct fs_geometry geometry;
    const struct fs_tree *model;
    struct edits *edits;
    struct extent *rows; /* by node id: its new clusters */
    uint32_t next_cluster;
};

static void copy_directory(struct builder *builder, const struct fs_node *node)
{
    const struct fs_geometry *geometry = &builder->geometry;
    const struct fs_directory *directory = node->directory;
    uint32_t sectors = (uint32_t)divide_up(count_slots(geometry, node), FS_SECTOR_SLOTS);
    struct fs_slot *slots = memory_zeroed((size_t)sectors + 1, SECTOR_BYTES);
    uint32_t count = node->id == FS_ROOT_ID ? exfat_tables_list(geometry, directory, slots) : 0;

    for (uint32_t index = 0; index < directory->held; index++) {
        uint32_t id = directory->children[index];
        if (!id)
            continue;
        struct exfat_set set = exfat_set_read(directory, index);
        struct exfat_stream stream = exfat_stream_of(&set.slots[1]);
        if (fs_tree_node(builder->model, id)->directory)
            stream.length_bytes = stream.valid_bytes =
                (uint64_t)builder->rows[id].count * fs_cluster_bytes(geometry);
        stream.first_cluster = builder->rows[id].start;
        stream.is_row = true;
        exfat_set_rehash(&set);
        exfat_set_point(&set, stream);
        memcpy(&slots[count], set.slots, set.count * sizeof *slots);
        count += set.count;
    }
    edits_write(builder->edits, slots, fs_cluster_sector(geometry, builder->rows[node->id].start),
                sectors);
    free(slots);
}

static void copy_nodes(struct builder *builder, struct extents *files)
{
    const struct fs_tree *model = builder->model;

    ARRAY_EACH (node, &model->nodes)
        if (fs_copy_includes(model, *node)) {
            uint32_t count = count_clusters(&builder->geometry, *node);
            builder->rows[(*node)->id] = (struct extent){builder->next_cluster, count, 0};
            builder->next_cluster += count;
        }
    ARRAY_EACH (node, &model->nodes)
        if (fs_copy_includes(model, *node) && (*node)->directory)
            copy_directory(builder, *node);
        else if (fs_copy_includes(model, *node))
            fs_copy_file(&builder->geometry, builder->rows[(*node)->id].start, model, *node, files);
}

static void write_tables(struct builder *builder)
{
    const struct fs_geometry *geometry = &builder->geometry;
    struct extent root = builder->rows[FS_ROOT_ID];
    struct extent upcase = exfat_tables_upcase(geometry);
    struct extents links = {0};
    uint8_t table[EXFAT_UPCASE_BYTES + SECTOR_BYTES] = {0};

    exfat_upcase_encode(table);
    edits_write(builder->edits, table, upcase.start, upcase.count);
    exfat_tables_chain(geometry, &links);
    fs_links_set_row(&links, root.start, root.count);
    for (uint32_t at = 0; at * FS_SECTOR_LINKS < extent_end(root); at++) {
        uint8_t entries[SECTOR_BYTES] = {0};
        exfat_table_encode(&links, at * FS_SECTOR_LINKS, FS_SECTOR_LINKS, entries);
        edits_write(builder->edits, entries, geometry->fat_start + at, 1);
    }
    extents_add(&links, FS_FIRST_CLUSTER, builder->next_cluster - FS_FIRST_CLUSTER);
    for (uint32_t at = 0; exfat_bitmap_cluster(at) < builder->next_cluster; at++) {
        uint8_t bits[SECTOR_BYTES] = {0};
        exfat_bitmap_encode(&links, at, 1, bits);
        edits_write(builder->edits, bits, exfat_tables_bitmap(geometry).start + at, 1);
    }
    extents_clear(&links);
}

/* The percentage in use is left unknown, since not every driver keeps it. */
static void write_boot(struct builder *builder)
{
    uint32_t sectors = EXFAT_BOOT_AREA * builder->geometry.sector_scale;
    uint8_t *area = memory_zeroed(sectors, SECTOR_BYTES);

    exfat_boot_encode(area, &builder->geometry, FS_FREE_UNKNOWN);
    edits_write(builder->edits, area, builder->geometry.start, sectors);
    free(area);
}

void exfat_build(const struct fs_geometry *geometry, const struct fs_tree *model,
                 struct edits *edits, struct extents *files)
{
    struct fs_node root = {.id = FS_ROOT_ID, .directory = &(struct fs_directory){0}};
    struct fs_tree empty = {.nodes = {(struct fs_node *[]){NULL, &root}, 2, 2}};
    struct builder builder = {
        .geometry = *geometry, .model = model ? model : &empty, .edits = edits};

    builder.geometry.tables_cluster = FS_FIRST_CLUSTER;
    builder.next_cluster = FS_FIRST_CLUSTER + exfat_tables_chain(&builder.geometry, NULL);
    builder.geometry.root_cluster = builder.next_cluster;
    builder.rows = memory_zeroed(builder.model->nodes.count, sizeof *builder.rows);
    copy_nodes(&builder, files);
    write_tables(&builder);
    write_boot(&builder);
    free(builder.rows);
}
