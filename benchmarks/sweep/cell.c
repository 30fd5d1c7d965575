/*
 * One cell of the sweep: a recorder on the plain card or on the engine. The engine is told the
 * card's page and unit, which the kernel knows, but not its open units, which nobody does. So one
 * run is scored on cards with 2, 5 and 8 of them.
 */
#include <err.h>
#include <stdio.h>

#include "base/bytes.h"
#include "benchmarks/sweep/recorder.h"
#include "benchmarks/wear/arguments.h"
#include "ftl/status.h"

/* Real cards have thousands. With fewer than this, the few that are open weigh too much. */
#define LEAST_UNITS 256

static const struct filesystem *const filesystems[] = {&filesystem_fat32, &filesystem_exfat};

static const uint32_t fewer_open_units[] = {2, 5};

/* Takes "HABIT" or "HABIT:FILESYSTEM". */
static void choose_workload(struct recorder_options *recorder, const char *operand)
{
    char habit[32] = "", filesystem[32] = "fat32";

    (void)sscanf(operand, "%31[^:]:%31s", habit, filesystem);
    recorder->habit = recorder_habit(habit);
    for (size_t i = 0; i < sizeof filesystems / sizeof(void *); i++)
        if (strcmp(filesystems[i]->name, filesystem) == 0)
            recorder->filesystem = filesystems[i];
    if (!recorder->habit || !recorder->filesystem)
        errx(2, "%s: no such habit or filesystem; docs/wear.md lists them", operand);
}

static void print_cleaning(struct ftl *ftl, struct meter_load load)
{
    struct ftl_status status;

    ftl_status(ftl, &status);
    printf("cleaned %.3f\n", (double)status.counters.cleaned_bytes / (double)load.bytes);
}

static void print_figures(struct stack *stack, struct meter_load load)
{
    meter_print(&stack->meter, &stack->card, load);
    ARRAY_EACH (meter, &stack->more_meters) {
        unsigned count = meter->geometry.log_blocks;

        printf("bast_%u %.3f\n", count, meter_over_floor(meter, FLASH_BAST, load.bytes));
        printf("fast_%u %.3f\n", count, meter_over_floor(meter, FLASH_FAST, load.bytes));
    }
}

int main(int argc, char **argv)
{
    struct recorder_options recorder = {
        .cameras = 4, .minute_bytes = 37 * MIB, .cluster_bytes = 32 * KIB, .laps = 3};
    struct ftl_options options = {.page_bytes = CARD_DEFAULT_PAGE_BYTES};
    uint64_t unit_bytes = CARD_DEFAULT_UNIT_BYTES, nvram_bytes = NVRAM_DEFAULT_BYTES;
    uint64_t is_traced = 0, flushes_to_card = 0;
    const struct argument arguments[] = {
        {"cameras", &recorder.cameras, 1, RECORDER_MAX_CAMERAS, "clips that grow at once"},
        {"rate", &recorder.minute_bytes, MIB, 200 * MIB, "bytes a minute from each"},
        {"nvram-size", &nvram_bytes, 0, GIB, "bytes in the engine's NVRAM; 0 for the plain card"},
        {"erase-size", &unit_bytes, 0, UINT32_MAX, "bytes in a unit"},
        {"cluster-size", &recorder.cluster_bytes, 512, 128 * KIB, "bytes in a cluster"},
        {"size", &options.size_bytes, 0, 1024 * GIB, "bytes in the volume, if more than it needs"},
        {"laps", &recorder.laps, 1, 1000, "times that the volume is filled"},
        {"trace", &is_traced, 0, 1, "1 to print each write to the card, and each barrier"},
        {"flush-to-card", &flushes_to_card, 0, 1, "1 for flush=card, with a stage of nvram-size"},
        {0},
    };
    struct stack stack;

    choose_workload(&recorder, arguments_parse(arguments, "HABIT[:FILESYSTEM]", argc, argv));
    arguments_check_geometry(options.page_bytes, unit_bytes);
    options.flush_to_card = flushes_to_card;
    options.unit_bytes = (uint32_t)unit_bytes;
    options.size_bytes = round_up(max64(options.size_bytes, recorder_volume_bytes(&recorder)), MIB);
    options.size_bytes = max64(options.size_bytes, LEAST_UNITS * unit_bytes);
    stack_open(&stack, options, nvram_bytes);
    stack.is_traced = is_traced;
    for (size_t i = 0; i < sizeof fewer_open_units / sizeof *fewer_open_units; i++)
        stack_add_meter(&stack, fewer_open_units[i]);
    struct meter_load load = recorder_run(&stack, &recorder);
    if (stack.ftl)
        print_cleaning(stack.ftl, load);
    stack_stop(&stack);
    /* The meter can count fragments and metadata writes only on FAT32. */
    if (recorder.filesystem != &filesystem_fat32)
        load.clips = 0;
    print_figures(&stack, load);
    stack_release(&stack);
    return 0;
}
