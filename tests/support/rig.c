#include "tests/support/rig.h"

#include <assert.h>

#include "base/bytes.h"

#define TICK_MS 250

void rig_init(struct rig *rig, struct rig_shape shape)
{
    *rig = (struct rig){.options = {.page_bytes = shape.page_bytes ?: 2 * KIB,
                                    .unit_bytes = shape.unit_bytes ?: 64 * KIB,
                                    .seed = shape.seed ?: 1,
                                    .clock = fake_clock_source(&rig->clock),
                                    .report = messages_report(&rig->messages)}};
    if (!shape.card_bytes) {
        rig->options.size_bytes = shape.volume_bytes ?: 8 * MIB;
        int error = ftl_card_bytes(&rig->options, 1, &shape.card_bytes);
        assert(!error);
    }
    ram_card_init(&rig->card, shape.card_bytes, rig->options.page_bytes, rig->options.unit_bytes);
    ram_nvram_init(&rig->nvram, shape.nvram_bytes ?: 256 * KIB);
}

void rig_free(struct rig *rig)
{
    rig_kill(rig);
    rig->card.card.ops->close(&rig->card.card, false);
    rig->nvram.nvram.ops->close(&rig->nvram.nvram, false);
}

int rig_open(struct rig *rig)
{
    assert(!rig->ftl);
    messages_clear(&rig->messages);
    /* As with seeds from the system, no two starts draw the same identities and salts. */
    rig->options.seed += UINT64_C(1) << 32;
    struct ftl *ftl;
    int error = ftl_open(&ftl, &rig->card.card, &rig->nvram.nvram, &rig->options);
    rig->ftl = error ? NULL : ftl;
    return error;
}

int rig_stop(struct rig *rig)
{
    int error = ftl_close(rig->ftl);
    rig->ftl = NULL;
    return error;
}

void rig_kill(struct rig *rig)
{
    if (rig->ftl)
        ftl_abandon(rig->ftl);
    rig->ftl = NULL;
}

void rig_lose_nvram(struct rig *rig)
{
    assert(!rig->ftl);
    memset(rig->nvram.nvram.bytes, 0, rig->nvram.nvram.size_bytes);
}

int rig_wait(struct rig *rig, uint64_t milliseconds)
{
    int error = 0;
    for (uint64_t waited = 0; !error && waited < milliseconds; waited += TICK_MS) {
        rig->clock.now_ms += min64(TICK_MS, milliseconds - waited);
        error = ftl_work(rig->ftl);
    }
    return error;
}

struct disk rig_card(struct rig *rig)
{
    return sparse_disk(&rig->card.bytes);
}

static int engine_read(void *context, void *buffer, size_t length_bytes, uint64_t offset)
{
    return ftl_read(*(struct ftl **)context, buffer, length_bytes, offset);
}

static int engine_write(void *context, const void *buffer, size_t length_bytes, uint64_t offset)
{
    return ftl_write(*(struct ftl **)context, buffer, length_bytes, offset);
}

static int engine_flush(void *context)
{
    return ftl_flush(*(struct ftl **)context);
}

static int engine_trim(void *context, uint64_t length_bytes, uint64_t offset)
{
    return ftl_zero(*(struct ftl **)context, length_bytes, offset);
}

struct disk volume_disk(struct ftl **ftl)
{
    return (struct disk){engine_read, engine_write, engine_flush, engine_trim, ftl, ftl_size(*ftl)};
}
