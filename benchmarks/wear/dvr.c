/*
 * Simulates a car DVR on a model card. Prints the card's figures every 30 days, on the last day,
 * and after a clean stop.
 */
#include <inttypes.h>
#include <stdio.h>

#include "base/bytes.h"
#include "benchmarks/wear/arguments.h"
#include "benchmarks/wear/dashcam.h"

#define REPORT_DAYS 30

static void print_day(struct stack *stack, uint64_t day, struct meter_load load)
{
    printf("day %" PRIu64 "\n", day);
    meter_print(&stack->meter, &stack->card, load);
    fflush(stdout);
}

static void record(struct stack *stack, const struct dashcam_options *options, uint64_t clips)
{
    struct dashcam *dashcam = dashcam_start(stack, options);
    struct meter_load load = {0};
    uint64_t day = 0;

    while (load.clips < clips) {
        load = dashcam_drive(dashcam, min64(dashcam_clips_in(++day), clips));
        if (day % REPORT_DAYS == 0 || load.clips == clips)
            print_day(stack, day, load);
    }
    dashcam_stop(dashcam);
    stack_stop(stack);
    puts("day end");
    meter_print(&stack->meter, &stack->card, load);
}

int main(int argc, char **argv)
{
    struct dashcam_options dashcam = dashcam_defaults;
    struct ftl_options options = {.size_bytes = UINT64_C(32000000000)};
    uint64_t page_bytes = CARD_DEFAULT_PAGE_BYTES, unit_bytes = CARD_DEFAULT_UNIT_BYTES;
    uint64_t nvram_bytes = NVRAM_DEFAULT_BYTES, open_units = METER_LOG_BLOCKS;
    uint64_t days = 180, clips = 0, has_regions = false;
    const struct argument arguments[] = {
        {"size", &options.size_bytes, 256 * MIB, 1024 * GIB, "bytes in the volume"},
        {"page-size", &page_bytes, 0, UINT32_MAX, "bytes in a page"},
        {"erase-size", &unit_bytes, 0, UINT32_MAX, "bytes in a unit"},
        {"open-units", &open_units, 1, 1024, "log blocks of the models, and the engine's setting"},
        {"nvram-size", &nvram_bytes, NVRAM_MIN_BYTES, GIB, "bytes in the engine's NVRAM"},
        {"regions", &has_regions, 0, 1, "1 to tell the engine the folders, shares and sizes"},
        {"days", &days, 1, 36500, "days of 140.6 clips"},
        {"clips", &clips, 0, UINT32_MAX, "clips to record instead, if not 0"},
        {"cameras", &dashcam.cameras, 1, DASHCAM_MAX_CAMERAS, "clips that grow at once"},
        {"clip-size", &dashcam.clip_bytes, MIB, GIB, "bytes in a minute of footage"},
        {"cluster-size", &dashcam.cluster_bytes, 512, 64 * KIB, "bytes in a cluster"},
        {"jitter", &dashcam.jitter_percent, 0, 90, "a clip is up to this many percent shorter"},
        {"cut", &dashcam.cut_percent, 0, 100, "percent of clips that end at a random point"},
        {"lock", &dashcam.lock_percent, 0, 100, "percent of driving clips that are kept longer"},
        {"move", &dashcam.moves_locked, 0, 1, "1 to move those to a folder of their own"},
        {"folder-clips", &dashcam.folder_clips, 0, UINT32_MAX, "clips to a new folder, if not 0"},
        {"fill", &dashcam.fill_percent, 10, 99, "percent of the volume that the folders share"},
        {"overflow", &dashcam.overflows, 0, 1, "1 lets driving clips take what the others leave"},
        {"mix", &dashcam.mixes, 0, 1, "0 for driving clips only"},
        {"fsync", &dashcam.fsyncs, 0, 1, "0 leaves metadata to a write-back every 30 s"},
        {"first-fit", &dashcam.first_fit, 0, 1, "1 for the paper's allocator, 0 for Linux's"},
        {0},
    };
    bool has_engine = stack_names_engine(arguments_parse(arguments, "plain|fatftl", argc, argv));
    struct stack stack;

    arguments_check_geometry(page_bytes, unit_bytes);
    options.page_bytes = (uint32_t)page_bytes;
    options.unit_bytes = (uint32_t)unit_bytes;
    options.open_units = (unsigned)open_units;
    if (has_regions)
        dashcam_regions(&options, dashcam.clip_bytes);
    stack_open(&stack, options, has_engine ? nvram_bytes : 0);
    record(&stack, &dashcam, clips ? clips : dashcam_clips_in(days));
    stack_release(&stack);
    return 0;
}
