#include "benchmarks/wear/meter.h"

#include <err.h>
#include <inttypes.h>
#include <stdio.h>

#include "base/bytes.h"
#include "base/memory.h"
#include "tests/support/audit.h"

#define PAGED_SPARE_PERCENT 7

void meter_init(struct meter *meter, struct meter_geometry geometry)
{
    uint32_t units = (uint32_t)divide_up(geometry.card_bytes, geometry.unit_bytes);
    uint32_t unit_pages = geometry.unit_bytes / geometry.page_bytes;
    uint32_t spares[FLASH_KINDS] = {
        [FLASH_BAST] = geometry.log_blocks,
        [FLASH_FAST] = max32(geometry.log_blocks, 2),
        [FLASH_PAGED] = max32(units * PAGED_SPARE_PERCENT / 100, 3),
    };

    *meter = (struct meter){.geometry = geometry};
    for (enum flash_kind kind = 0; kind < FLASH_KINDS; kind++)
        meter->models[kind] =
            flash_new(kind, (struct flash_geometry){units, unit_pages, spares[kind]});
    meter->pages = memory_zeroed((size_t)units * unit_pages, sizeof *meter->pages);
}

void meter_release(struct meter *meter)
{
    for (enum flash_kind kind = 0; kind < FLASH_KINDS; kind++)
        flash_free(meter->models[kind]);
    free(meter->pages);
}

void meter_write(struct meter *meter, uint64_t length_bytes, uint64_t offset)
{
    uint32_t first = (uint32_t)(offset / meter->geometry.page_bytes);
    uint32_t end = (uint32_t)divide_up(offset + length_bytes, meter->geometry.page_bytes);

    if (length_bytes == 0)
        return;
    for (enum flash_kind kind = 0; kind < FLASH_KINDS; kind++)
        flash_write(meter->models[kind], first, end - first);
    meter->pages[first].requests++;
    for (uint32_t page = first; page < end; page++)
        meter->pages[page].writes++;
    meter->written_bytes += length_bytes;
    meter->written_pages += end - first;
}

void meter_forget_pages(struct meter *meter)
{
    memset(meter->pages, 0,
           meter->geometry.card_bytes / meter->geometry.page_bytes * sizeof *meter->pages);
}

static double ratio(uint64_t part, uint64_t whole)
{
    return whole ? (double)part / (double)whole : 0;
}

double meter_over_floor(const struct meter *meter, enum flash_kind kind, uint64_t load_bytes)
{
    return ratio(flash_cost(meter->models[kind]).erases * meter->geometry.unit_bytes, load_bytes);
}

static void print_model(const struct meter *meter, enum flash_kind kind, uint64_t load_bytes)
{
    static const char *const kinds[FLASH_KINDS] = {"bast", "fast", "paged"};
    static const char *const cells[FLASH_CELLS] = {"slc", "mlc", "tlc"};
    struct flash_cost cost = flash_cost(meter->models[kind]);
    const char *name = kinds[kind];

    printf("%s %.3f\n", name, meter_over_floor(meter, kind, load_bytes));
    printf("%s_erases %" PRIu64 "\n", name, cost.erases);
    printf("%s_programs %" PRIu64 "\n", name, cost.programs);
    printf("%s_spread %.2f\n", name, flash_spread(meter->models[kind]));
    for (enum flash_cell cell = 0; cell < FLASH_CELLS; cell++)
        printf("%s_%s_seconds %.1f\n", name, cells[cell], flash_seconds(cost, cell));
}

struct tally {
    uint64_t requests;
    uint64_t writes;
    uint64_t pages; /* that were written at all */
};

static void tally_add(struct tally *tally, const struct meter *meter, uint64_t length_bytes,
                      uint64_t offset)
{
    uint32_t page_bytes = meter->geometry.page_bytes;

    for (uint64_t page = offset / page_bytes; page * page_bytes < offset + length_bytes; page++) {
        tally->requests += meter->pages[page].requests;
        tally->writes += meter->pages[page].writes;
        tally->pages += meter->pages[page].writes > 0;
    }
}

static void print_metadata(const struct meter *meter, const struct audit *audit, uint64_t clips)
{
    const struct fat32_layout *layout = &audit->layout;
    struct tally fat = {0}, directories = {0};

    tally_add(&fat, meter, layout->fat_count * layout->fat_bytes, layout->fat);
    ARRAY_EACH (file, &audit->files)
        if (file->is_directory)
            ARRAY_EACH (run, &file->clusters)
                tally_add(&directories, meter, (uint64_t)run->count * layout->cluster_bytes,
                          layout_cluster(layout, run->first));
    printf("fat_writes %.2f\n", ratio(fat.requests, clips));
    printf("fat_pages %.2f\n", ratio(fat.writes, clips));
    printf("fat_overwrites %.2f\n", ratio(fat.writes, fat.pages));
    printf("directory_writes %.2f\n", ratio(directories.requests, clips));
}

static void print_fragments(const struct audit *audit)
{
    uint64_t files = 0, fragments = 0, most = 0;

    ARRAY_EACH (file, &audit->files) {
        if (file->is_directory || file->clusters.count == 0)
            continue;
        files++;
        fragments += file->clusters.count;
        most = max64(most, file->clusters.count);
    }
    printf("fragments %.2f\n", ratio(fragments, files));
    printf("most_fragments %" PRIu64 "\n", most);
}

static int read_card(void *context, void *buffer, size_t length_bytes, uint64_t offset)
{
    struct card *card = context;

    return card->ops->read(card, buffer, length_bytes, offset);
}

static void print_layout(const struct meter *meter, struct card *card, uint64_t clips)
{
    struct disk disk = {.read = read_card, .context = card, .size_bytes = card->size_bytes};
    struct audit audit;

    if (audit_open(&audit, &disk) != 0)
        errx(1, "%s: holds no FAT32; to score it all the same, count no clips", card->name);
    print_fragments(&audit);
    print_metadata(meter, &audit, clips);
    audit_free(&audit);
}

void meter_print(const struct meter *meter, struct card *card, struct meter_load load)
{
    printf("bytes %.3f\n", ratio(meter->written_bytes, load.bytes));
    printf("pages %" PRIu64 "\n", meter->written_pages);
    for (enum flash_kind kind = 0; kind < FLASH_KINDS; kind++)
        print_model(meter, kind, load.bytes);
    if (load.clips)
        print_layout(meter, card, load.clips);
}
