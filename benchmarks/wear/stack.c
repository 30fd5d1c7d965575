#include "benchmarks/wear/stack.h"

#include <err.h>
#include <inttypes.h>
#include <stdio.h>

#include "base/memory.h"
#include "benchmarks/wear/arguments.h"
#include "benchmarks/wear/footage.h"
#include "tests/support/rig.h"

void stack_require(int error, const char *action)
{
    if (error)
        errx(1, "cannot %s: %s", action, strerror(-error));
}

bool stack_names_engine(const char *name)
{
    if (strcmp(name, "fatftl") != 0 && strcmp(name, "plain") != 0)
        errx(2, "%s: no such stack; give plain or fatftl", name);
    return strcmp(name, "fatftl") == 0;
}

static int plain_read(void *context, void *buffer, size_t length_bytes, uint64_t offset)
{
    struct stack *stack = context;

    for (size_t done = 0; done < length_bytes; done += SECTOR_BYTES) {
        uint16_t stamp = stack->stamps[(offset + done) / SECTOR_BYTES];

        if (stamp)
            memcpy((uint8_t *)buffer + done, footage_sector(stamp), SECTOR_BYTES);
        else
            sparse_read(&stack->others, (uint8_t *)buffer + done, SECTOR_BYTES, offset + done);
    }
    return 0;
}

static void trace_write(const struct stack *stack, size_t length_bytes, uint64_t offset)
{
    const struct meter_geometry *geometry = &stack->meter.geometry;

    printf("write %" PRIu64 " %" PRIu64 " %" PRIu64 " %" PRIu64 "\n", stack->clock.now_ms,
           offset / geometry->unit_bytes, offset % geometry->unit_bytes / geometry->page_bytes,
           divide_up(length_bytes, geometry->page_bytes));
}

static int plain_write(void *context, const void *buffer, size_t length_bytes, uint64_t offset)
{
    struct stack *stack = context;

    if (stack->is_traced)
        trace_write(stack, length_bytes, offset);
    meter_write(&stack->meter, length_bytes, offset);
    ARRAY_EACH (meter, &stack->more_meters)
        meter_write(meter, length_bytes, offset);
    sparse_zero(&stack->others, length_bytes, offset);
    for (size_t done = 0; done < length_bytes; done += SECTOR_BYTES) {
        const uint8_t *sector = (const uint8_t *)buffer + done;
        uint16_t stamp = footage_stamp(sector);

        stack->stamps[(offset + done) / SECTOR_BYTES] = stamp;
        if (!stamp)
            sparse_write(&stack->others, sector, SECTOR_BYTES, offset + done);
    }
    return 0;
}

static int plain_flush(void *context)
{
    (void)context;
    return 0;
}

static int card_read(struct card *card, void *buffer, size_t length_bytes, uint64_t offset)
{
    return plain_read(card, buffer, length_bytes, offset);
}

static int card_write(struct card *card, const void *buffer, size_t length_bytes, uint64_t offset)
{
    return plain_write(card, buffer, length_bytes, offset);
}

static int card_flush(struct card *card, const char *barrier)
{
    if (((struct stack *)card)->is_traced)
        printf("barrier %s\n", barrier);
    return plain_flush(card);
}

static void open_card(struct stack *stack, const struct ftl_options *options, uint64_t card_bytes)
{
    static const struct card_ops ops = {
        .read = card_read, .write = card_write, .flush = card_flush};

    *stack = (struct stack){
        .card = {.ops = &ops, .name = "the model card", .size_bytes = card_bytes, .members = 1},
        .stamps = memory_zeroed(card_bytes / SECTOR_BYTES, sizeof *stack->stamps),
        .disk = {.read = plain_read,
                 .write = plain_write,
                 .flush = plain_flush,
                 .context = stack,
                 .size_bytes = card_bytes},
    };
    sparse_init(&stack->others, card_bytes);
    meter_init(&stack->meter,
               (struct meter_geometry){card_bytes, options->page_bytes, options->unit_bytes,
                                       options->open_units ?: METER_LOG_BLOCKS});
}

void stack_open(struct stack *stack, struct ftl_options options, size_t nvram_bytes)
{
    uint64_t card_bytes = options.size_bytes;

    options.seed = 1;
    options.clock = fake_clock_source(&stack->clock);
    options.report = arguments_report;
    if (nvram_bytes)
        stack_require(ftl_card_bytes(&options, 1, &card_bytes), "size the card");
    open_card(stack, &options, card_bytes);
    if (!nvram_bytes)
        return;
    ram_nvram_init(&stack->nvram, nvram_bytes);
    stack_require(ftl_open(&stack->ftl, &stack->card, &stack->nvram.nvram, &options),
                  "open the volume");
    stack->disk = volume_disk(&stack->ftl);
}

void stack_add_meter(struct stack *stack, uint32_t log_blocks)
{
    struct meter_geometry geometry = stack->meter.geometry;
    struct meter meter;

    geometry.log_blocks = log_blocks;
    meter_init(&meter, geometry);
    ARRAY_PUSH(&stack->more_meters, meter);
}

void stack_tick(struct stack *stack)
{
    stack->clock.now_ms += STACK_TICK_MS;
    if (stack->ftl)
        stack_require(ftl_work(stack->ftl), "do the housekeeping");
}

void stack_stop(struct stack *stack)
{
    if (!stack->ftl)
        return;
    stack_require(ftl_close(stack->ftl), "stop the volume");
    stack->ftl = NULL;
    stack->nvram.nvram.ops->close(&stack->nvram.nvram, false);
}

void stack_release(struct stack *stack)
{
    meter_release(&stack->meter);
    ARRAY_EACH (meter, &stack->more_meters)
        meter_release(meter);
    ARRAY_FREE(&stack->more_meters);
    sparse_free(&stack->others);
    free(stack->stamps);
}
