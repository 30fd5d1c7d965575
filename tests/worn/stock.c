#include "tests/worn/stock.h"

#include <stdio.h>

#include "tests/support/mkfs.h"
#include "tests/unit/workload.h"

/* So many of the files are written just before the cut, and so are partly only in the stage. */
#define LATE_FILES 5

static const struct rig_shape shape = {.card_bytes = STOCK_CARD_BYTES, .nvram_bytes = 256 * KIB};

const char *const state_names[STATES] = {"plain", "clean", "cut", "cut-alone", "serving"};

const char *const make_names[MAKES] = {"fat32", "exfat", "partitioned"};

static void format(const struct stock *stock, const struct disk *disk)
{
    OK(mkfs(disk, &(struct mkfs_options){
                      .cluster_bytes = 2048,
                      .exfat = stock->make == MAKE_EXFAT,
                      .table = stock->make == MAKE_PARTITIONED ? MKFS_MBR : MKFS_NO_TABLE,
                      .start_sector = stock->make == MAKE_PARTITIONED ? 2048 : 0}));
}

static void name_files(struct stock *stock)
{
    static const char *const folders[] = {"", "/DCIM", "/DCIM/Front", "/DCIM"};

    for (unsigned i = 0; i < STOCK_FILES; i++) {
        (void)snprintf(stock->paths[i], sizeof stock->paths[i], "%s/Clip number %u.mp4",
                       folders[i % COUNT_OF(folders)], i);
        uint32_t sectors = i % 5 == 2 ? 150 + i : 1 + i * 7 % 19;
        stock->files[i] = (struct sample){stock->paths[i], sectors * SECTOR_BYTES - 100, 100 + i};
        stock->bytes[i] = sample_bytes(stock->files[i]);
    }
}

static void put_files(struct stock *stock, const struct disk *disk, unsigned from, unsigned to)
{
    struct client *client;

    OK(client_mount(&client, disk, &(struct client_options){0}));
    for (unsigned i = from; i < to; i++)
        put_sample(client, stock->files[i]);
    OK(client_unmount(client));
    OK(disk->flush(disk->context));
}

static void record(struct stock *stock)
{
    struct rig *rig = &stock->rig;

    rig->options.flush_to_card = stock->state == STATE_CUT_ALONE;
    OK(rig_open(rig));
    struct disk volume = volume_disk(&rig->ftl);
    if (stock->make != MAKE_PARTITIONED)
        format(stock, &volume);
    put_files(stock, &volume, 0, STOCK_FILES - 2 * LATE_FILES);
    OK(rig_stop(rig));
    OK(rig_open(rig));
    put_files(stock, &volume, STOCK_FILES - 2 * LATE_FILES, STOCK_FILES - LATE_FILES);
    OK(rig_wait(rig, 20000));
    put_files(stock, &volume, STOCK_FILES - LATE_FILES, STOCK_FILES);
    if (stock->state == STATE_CLEAN)
        OK(rig_stop(rig));
    rig_kill(rig);
    if (stock->state == STATE_CUT_ALONE)
        rig_lose_nvram(rig);
}

struct stock *stock_new(enum make make, enum state state)
{
    struct stock *stock = memory_zeroed(1, sizeof *stock);

    stock->make = make;
    stock->state = state;
    name_files(stock);
    for (unsigned i = 0; i < STOCK_CLIPS; i++)
        stock->clips[i] = sample_bytes((struct sample){.size_bytes = CLIP_BYTES, .tag = i + 1});
    rig_init(&stock->rig, shape);

    struct disk card = rig_card(&stock->rig);
    if (state == STATE_PLAIN || make == MAKE_PARTITIONED)
        format(stock, &card);
    if (state == STATE_PLAIN)
        put_files(stock, &card, 0, STOCK_FILES);
    else
        record(stock);
    return stock;
}

void stock_free(struct stock *stock)
{
    for (unsigned i = 0; i < STOCK_FILES; i++)
        free(stock->bytes[i]);
    for (unsigned i = 0; i < STOCK_CLIPS; i++)
        free(stock->clips[i]);
    rig_free(&stock->rig);
    free(stock);
}

void stock_copy(const struct stock *stock, struct rig *rig)
{
    rig_init(rig, shape);
    sparse_free(&rig->card.bytes);
    sparse_clone(&rig->card.bytes, &stock->rig.card.bytes);
    memcpy(rig->nvram.nvram.bytes, stock->rig.nvram.nvram.bytes, shape.nvram_bytes);
    rig->clock.now_ms = stock->rig.clock.now_ms;
    rig->options.seed = stock->rig.options.seed;
    rig->options.flush_to_card = stock->rig.options.flush_to_card;
}

int stock_file_at(const struct stock *stock, const struct rig *rig, uint32_t card_sector)
{
    uint8_t start[16];

    sparse_read(&rig->card.bytes, start, sizeof start, sector_offset(card_sector));
    for (int i = 0; i < STOCK_FILES; i++)
        for (uint32_t at = 0; at < stock->files[i].size_bytes; at += SECTOR_BYTES)
            if (memcmp(stock->bytes[i] + at, start, sizeof start) == 0)
                return i;
    return NO_FILE;
}

bool stock_is_blank_at(const struct stock *stock, uint32_t card_sector)
{
    uint8_t sector[SECTOR_BYTES];

    sparse_read(&stock->rig.card.bytes, sector, sizeof sector, sector_offset(card_sector));
    return bytes_zero(sector, sizeof sector);
}
