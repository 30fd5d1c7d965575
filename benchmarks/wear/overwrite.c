/*
 * The synthetic experiment of Kim, Min and Eom's delta journaling paper: 4 KiB blocks are
 * overwritten in turn, each with a flush, by versions that differ in a given share of their bits.
 */
#include "base/bytes.h"
#include "base/memory.h"
#include "benchmarks/wear/arguments.h"
#include "benchmarks/wear/stack.h"
#include "tests/support/prng.h"

#define BLOCK_BYTES 4096
#define BLOCKS_IN_A_TICK 64
#define SETTLE_TICKS (600000 / STACK_TICK_MS)

/*
 * Noise differs in half of its bits, so a run of it makes up the difference: on the old block below
 * 50%, and on its inverse above.
 */
static void change_block(uint8_t *block, uint64_t percent, struct prng *prng)
{
    size_t noise_bytes = BLOCK_BYTES * 2 * min64(percent, 100 - percent) / 100;

    if (percent > 50)
        for (size_t i = 0; i < BLOCK_BYTES; i++)
            block[i] = (uint8_t)~block[i];
    prng_fill(prng, block + prng_between(prng, 0, BLOCK_BYTES - noise_bytes), noise_bytes);
}

static void write_block(struct stack *stack, const uint8_t *content, uint64_t offset)
{
    const struct disk *disk = &stack->disk;

    stack_require(disk->write(disk->context, content + offset, BLOCK_BYTES, offset), "write");
    stack_require(disk->flush(disk->context), "flush");
    if (offset / BLOCK_BYTES % BLOCKS_IN_A_TICK == 0)
        stack_tick(stack);
}

/* Puts the first versions on the card, and starts the count afresh. */
static void prepare(struct stack *stack, const uint8_t *content, uint64_t span_bytes)
{
    struct meter_geometry geometry = stack->meter.geometry;

    for (uint64_t offset = 0; offset < span_bytes; offset += BLOCK_BYTES)
        write_block(stack, content, offset);
    for (unsigned i = 0; i < SETTLE_TICKS; i++)
        stack_tick(stack);
    meter_release(&stack->meter);
    meter_init(&stack->meter, geometry);
}

int main(int argc, char **argv)
{
    uint64_t percent = 10, total_bytes = 256 * MIB, span_bytes = 256 * MIB, nvram_bytes = 16 * MIB;
    const struct argument arguments[] = {
        {"difference", &percent, 0, 100, "percent of a block's bits that change"},
        {"bytes", &total_bytes, MIB, INT64_MAX, "bytes to overwrite in all"},
        {"span", &span_bytes, MIB, GIB, "bytes that the overwrites go round"},
        {"nvram-size", &nvram_bytes, NVRAM_MIN_BYTES, GIB, "bytes in the engine's NVRAM"},
        {0},
    };
    bool has_engine = stack_names_engine(arguments_parse(arguments, "plain|fatftl", argc, argv));
    struct ftl_options options = {.size_bytes = 4 * GIB,
                                  .page_bytes = CARD_DEFAULT_PAGE_BYTES,
                                  .unit_bytes = CARD_DEFAULT_UNIT_BYTES,
                                  .open_units = METER_LOG_BLOCKS};
    struct prng prng = {1};
    struct stack stack;

    span_bytes = round_up(span_bytes, BLOCK_BYTES);
    uint8_t *content = memory_zeroed(span_bytes, 1);
    prng_fill(&prng, content, span_bytes);
    stack_open(&stack, options, has_engine ? nvram_bytes : 0);
    prepare(&stack, content, span_bytes);
    for (uint64_t done = 0; done < total_bytes; done += BLOCK_BYTES) {
        change_block(content + done % span_bytes, percent, &prng);
        write_block(&stack, content, done % span_bytes);
    }
    stack_stop(&stack);
    meter_print(&stack.meter, &stack.card, (struct meter_load){.bytes = total_bytes});
    stack_release(&stack);
    free(content);
    return 0;
}
