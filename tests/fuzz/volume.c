/* A damaged filesystem under the whole engine: followed and published as it happens, or adopted. */
#include "tests/fuzz/specimen.h"
#include "tests/support/rig.h"

static void poke(struct input *input, const struct disk *disk, const struct specimen *specimen,
                 struct sparse *shadow)
{
    uint8_t sector[SECTOR_BYTES];
    uint64_t offset =
        input_poke(input, disk, input_below(input, 8) ? &specimen->metadata : &specimen->headers);
    MUST(disk->read(disk->context, sector, sizeof sector, offset));
    sparse_write(shadow, sector, sizeof sector, offset);
}

/* Makes the volume what `bytes` is, or checks that it is. */
static void match(struct rig *rig, const struct sparse *bytes, bool writes)
{
    uint8_t wanted[16 * KIB];
    uint8_t found[sizeof wanted];
    for (uint64_t offset = 0; offset < bytes->size_bytes; offset += sizeof wanted) {
        sparse_read(bytes, wanted, sizeof wanted, offset);
        MUST(ftl_read(rig->ftl, found, sizeof found, offset));
        if (memcmp(wanted, found, sizeof found) != 0) {
            assert(writes);
            MUST(ftl_write(rig->ftl, wanted, sizeof wanted, offset));
        }
    }
}

static void stop_and_audit(struct rig *rig)
{
    struct disk card = rig_card(rig);
    MUST(rig_stop(rig));
    specimen_expect_sound(&card, 0);
}

static void follow(struct input *input, const struct specimen *specimen, struct sparse *shadow)
{
    struct rig rig;
    rig_init(&rig, (struct rig_shape){.volume_bytes = shadow->size_bytes});
    rig.options.reclaim_only_on_trim = rig.options.recover_exact = true;
    MUST(rig_open(&rig));
    match(&rig, shadow, true);
    struct disk volume = volume_disk(&rig.ftl);
    while (input->left_bytes) {
        uint32_t then = input_below(input, 16);
        rig.clock.now_ms += then * 1000;
        if (then >= 6)
            MUST(ftl_work(rig.ftl));
        if (then == 15) {
            rig_kill(&rig);
            MUST(rig_open(&rig));
        }
        poke(input, &volume, specimen, shadow);
    }
    match(&rig, shadow, false);
    rig_kill(&rig);
    rig.options.recover_exact = false;
    MUST(rig_open(&rig));
    stop_and_audit(&rig);
    rig_free(&rig);
}

static void adopt(struct input *input, const struct specimen *specimen, struct sparse *shadow)
{
    struct rig rig;
    rig_init(&rig, (struct rig_shape){.card_bytes = shadow->size_bytes, .unit_bytes = 32 * KIB});
    sparse_free(&rig.card.bytes);
    sparse_clone(&rig.card.bytes, shadow);
    struct disk card = rig_card(&rig);
    while (input->left_bytes)
        poke(input, &card, specimen, shadow);
    if (rig_open(&rig))
        assert(rig.messages.errors > 0 && sparse_equal(&rig.card.bytes, shadow));
    else
        stop_and_audit(&rig);
    rig_free(&rig);
}

const unsigned usual_inputs = 1000;

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct input input = {data, size};
    const struct specimen *specimen = specimen_pick(&input);
    struct sparse shadow;
    sparse_clone(&shadow, &specimen->bytes);
    (input_below(&input, 2) ? adopt : follow)(&input, specimen, &shadow);
    sparse_free(&shadow);
    return 0;
}
