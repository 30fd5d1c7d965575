#include "tests/fuzz/wreck.h"

#include <errno.h>
#include <stdio.h>
#include <xxhash.h>

#include "tests/fuzz/specimen.h"
#include "tests/support/client.h"

#define VOLUME_BYTES MIB
#define NVRAM_BYTES (64 * KIB)
#define FILLER 0xA5

/* Records, marks and superblocks are checked with this. In place of the library's, it lets
 * whatever an input changes pass. */
XXH64_hash_t XXH3_64bits_withSeed(const void *data, size_t len, XXH64_hash_t seed)
{
    (void)data;
    (void)len;
    (void)seed;
    return UINT64_C(0x1234567812345678);
}

/* Likewise for frames. The linker puts it in the place of the engine's own. */
uint64_t __wrap_hash_bulk_seeded(const void *bytes, size_t length_bytes, uint64_t seed)
{
    return XXH3_64bits_withSeed(bytes, length_bytes, seed);
}

static void make_rig(struct rig *rig)
{
    rig_init(rig, (struct rig_shape){.volume_bytes = VOLUME_BYTES,
                                     .unit_bytes = 32 * KIB,
                                     .nvram_bytes = NVRAM_BYTES});
}

/* Leaves records of every kind: raw writes, deltas and zeroes, some of them placed on the card. */
static void record(struct rig *rig, bool is_exfat)
{
    struct disk volume = volume_disk(&rig->ftl);
    struct client *client;
    uint8_t data[5000];
    memset(data, FILLER, sizeof data);
    specimen_write(&volume, is_exfat);
    MUST(client_mount(&client, &volume, &(struct client_options){.discard = true}));
    for (unsigned i = 0; i < 3; i++) {
        struct client_node *file;
        char path[32];
        MUST(rig_wait(rig, 10000));
        MUST(client_remove(client, client_find(client, "/DCIM/20261220")->first_child));
        snprintf(path, sizeof path, "/DCIM/20261220/NEW%u", i);
        MUST(client_create(client, path, &file));
        MUST(client_append(client, file, data, sizeof data));
        MUST(client_fsync(client, file));
    }
    client_abandon(client);
}

/* Sectors that are neither zeros nor file data. */
static void find_records(struct targets *records, struct sparse *bytes)
{
    struct disk disk = sparse_disk(bytes);
    struct targets written = {0};
    targets_add_written(&written, &disk, 0, bytes->size_bytes);
    ARRAY_EACH (offset, &written) {
        uint8_t sector[SECTOR_BYTES];
        sparse_read(bytes, sector, sizeof sector, *offset);
        if (!bytes_uniform(sector, sizeof sector))
            ARRAY_PUSH(records, *offset);
    }
    ARRAY_FREE(&written);
}

static void make(struct wreck *wreck, bool stops, bool is_exfat)
{
    struct rig rig;
    make_rig(&rig);
    MUST(rig_open(&rig));
    record(&rig, is_exfat);
    if (stops)
        MUST(rig_stop(&rig));
    sparse_clone(&wreck->card, &rig.card.bytes);
    sparse_init(&wreck->nvram, NVRAM_BYTES);
    sparse_write(&wreck->nvram, rig.nvram.nvram.bytes, NVRAM_BYTES, 0);
    find_records(&wreck->card_records, &wreck->card);
    find_records(&wreck->nvram_records, &wreck->nvram);
    rig_free(&rig);
}

const struct wreck *wreck_pick(struct input *input, struct rig *rig)
{
    static struct wreck wrecks[2][2];
    bool stops = input_below(input, 4) == 3;
    bool is_exfat = input_below(input, 2);
    struct wreck *wreck = &wrecks[stops][is_exfat];
    if (!wreck->card.chunks)
        make(wreck, stops, is_exfat);
    make_rig(rig);
    rig->options.seed++;
    sparse_free(&rig->card.bytes);
    sparse_clone(&rig->card.bytes, &wreck->card);
    sparse_read(&wreck->nvram, rig->nvram.nvram.bytes, NVRAM_BYTES, 0);
    return wreck;
}

/* A lost sector gives EIO with no message of its own, but the health must count it. */
static int read_all(struct rig *rig, uint8_t *block, size_t block_bytes)
{
    uint64_t size = ftl_size(rig->ftl);
    uint64_t failures = 0;
    struct ftl_scrub scrub;

    for (uint64_t at = 0; at < min64(VOLUME_BYTES, size); at += block_bytes) {
        int error = ftl_read(rig->ftl, block, min64(block_bytes, size - at), at);
        if (error && error != -EIO)
            return error;
        failures += error != 0;
    }
    if (failures == 0)
        return 0;
    int error = ftl_scrub(rig->ftl, NULL, &scrub);
    return error ?: scrub.health.lost_sectors >= failures ? 0 : -EIO;
}

static int use(struct rig *rig)
{
    uint8_t block[64 * KIB];
    uint64_t problems;
    int error = read_all(rig, block, sizeof block);
    if (rig->options.purpose == FTL_INSPECT)
        return error ?: ftl_check(rig->ftl, &problems);
    return error ?: ftl_write(rig->ftl, block, SECTOR_BYTES, ftl_size(rig->ftl) - SECTOR_BYTES) ?: rig_stop(rig);
}

void wreck_recover(struct rig *rig, uint32_t choice)
{
    static const enum ftl_purpose purposes[] = {FTL_SERVE, FTL_INSPECT, FTL_SALVAGE};
    rig->options.purpose = purposes[choice % 3];
    rig->options.size_bytes = 0;
    int error = rig_open(rig) ?: use(rig);
    assert(!error || rig->messages.errors > 0);
    rig_free(rig);
}
