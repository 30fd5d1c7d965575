#include "tests/crash/verdict.h"
#include "tests/crash/workload.h"

#define MAX_REQUEST_BYTES (96 * KIB)

struct raw {
    struct trial *trial;
    struct prng *prng;
    struct disk disk;
    bool stays_full;
    unsigned percent_flushed;
    uint64_t cursor; /* where the last request ended */
    uint8_t buffer[MAX_REQUEST_BYTES];
};

/* Sets the cursor, and returns a length that fits there. */
static size_t draw_range(struct raw *raw)
{
    uint64_t most = prng_percent(raw->prng, 4) ? MAX_REQUEST_BYTES : 6 * KIB;
    uint64_t length = prng_between(raw->prng, 1, most);

    if (prng_percent(raw->prng, 70) || raw->cursor == raw->disk.size_bytes)
        raw->cursor =
            prng_below(raw->prng, prng_percent(raw->prng, 25) ? 16 * KIB : raw->disk.size_bytes);
    if (prng_percent(raw->prng, 70)) {
        raw->cursor -= raw->cursor % SECTOR_BYTES;
        length = round_up(length, SECTOR_BYTES);
    }
    return min64(length, raw->disk.size_bytes - raw->cursor);
}

static void read_back(struct raw *raw, size_t length)
{
    raw->disk.read(raw->disk.context, raw->buffer, length, raw->cursor);
    if (memcmp(raw->buffer, raw->trial->judge.history.bytes + raw->cursor, length) != 0)
        fail("promise 1: %zu bytes at %" PRIu64 " do not read back", length, raw->cursor);
}

static void make_request(struct raw *raw)
{
    size_t length = draw_range(raw);
    uint64_t kind = prng_below(raw->prng, 100);

    if (kind < 10 && !raw->stays_full) {
        raw->disk.trim(raw->disk.context, length, raw->cursor);
    } else {
        read_back(raw, length);
        if (kind < 40) /* little enough to be logged as a delta */
            for (size_t changes = 1 + length / 256; changes > 0; changes--)
                raw->buffer[prng_below(raw->prng, length)] += 1;
        else if (kind < 45)
            memset(raw->buffer, raw->stays_full || kind % 2 ? 0xFF : 0, length);
        else
            prng_fill(raw->prng, raw->buffer, length);
        raw->disk.write(raw->disk.context, raw->buffer, length, raw->cursor);
    }
    raw->cursor += length;
    if (prng_percent(raw->prng, raw->percent_flushed))
        raw->disk.flush(raw->disk.context);
}

static void fill(struct raw *raw)
{
    for (uint64_t offset = 0; offset < raw->disk.size_bytes; offset += sizeof raw->buffer) {
        size_t length = min64(sizeof raw->buffer, raw->disk.size_bytes - offset);
        prng_fill(raw->prng, raw->buffer, length);
        raw->disk.write(raw->disk.context, raw->buffer, length, offset);
    }
}

static void run(struct trial *trial, bool stays_full)
{
    struct raw raw = {.trial = trial, .prng = &trial->prng, .stays_full = stays_full};

    raw.percent_flushed = prng_percent(raw.prng, 25) ? 0 : 20;
    trial->options.nvram_shares_disk = prng_percent(raw.prng, 30);
    trial_begin_blank(trial, prng_between(raw.prng, 2048, 2200) * SECTOR_BYTES, CONTENT_OPAQUE);
    raw.disk = trial_disk(trial);
    trial->is_warming_up = stays_full && prng_percent(raw.prng, 80);
    if (stays_full)
        fill(&raw);
    trial->is_warming_up = false;
    trial->judge.is_full = stays_full;
    do {
        while (trial_step(trial))
            make_request(&raw);
    } while (trial_carry_on(trial));
}

void workload_raw(struct trial *trial)
{
    trial->steps *= 3;
    run(trial, false);
}

void workload_raw_full(struct trial *trial)
{
    trial->steps *= 3;
    trial->sparseness *= 2;
    run(trial, true);
}
