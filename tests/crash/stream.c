/* Replays what tests/crash/capture.sh recorded. That script describes the lines. */
#include <stdio.h>

#include "tests/crash/verdict.h"
#include "tests/crash/workload.h"

#define MAX_FIELDS 4

#ifndef STREAMS
#define STREAMS "tests/crash/streams"
#endif

struct replay {
    struct trial *trial;
    struct disk disk;
    uint8_t *image; /* what the driver is about to write, or last wrote */
};

static uint8_t *image_at(const struct replay *replay, uint64_t offset, uint64_t length_bytes)
{
    if (!replay->image || offset + length_bytes > replay->disk.size_bytes)
        fail("the stream reaches past its volume");
    return replay->image + offset;
}

static const uint8_t *file_at(const struct replay *replay, uint64_t number, uint64_t offset,
                              uint64_t length_bytes)
{
    const struct ledger_file *file = ledger_file(&replay->trial->judge.ledger, (unsigned)number);

    if (!file || offset + length_bytes > file->latest.count * WORD_BYTES)
        fail("the stream reaches past file %" PRIu64, number);
    return (const uint8_t *)file->latest.items + offset;
}

static void set_bytes(struct replay *replay, uint64_t offset, const char *hex)
{
    for (; hex[0] && hex[1]; hex += 2)
        *image_at(replay, offset++, 1) = (uint8_t)strtoul((char[]){hex[0], hex[1], 0}, NULL, 16);
}

static void begin(struct replay *replay, uint64_t volume_bytes)
{
    trial_begin_blank(replay->trial, max64(volume_bytes, MIB), CONTENT_HALF_MADE);
    replay->disk = trial_disk(replay->trial);
    free(replay->image);
    replay->image = memory_zeroed(replay->disk.size_bytes, 1);
}

static bool obey_request(struct replay *replay, const char *verb, const uint64_t *field)
{
    const struct disk *disk = &replay->disk;

    if (strcmp(verb, "data") == 0)
        memcpy(image_at(replay, field[0], field[1]), file_at(replay, field[2], field[3], field[1]),
               field[1]);
    else if (strcmp(verb, "clear") == 0)
        memset(image_at(replay, field[0], field[1]), 0, field[1]);
    else if (strcmp(verb, "write") == 0)
        disk->write(disk->context, image_at(replay, field[0], field[1]), field[1], field[0]);
    else if (strcmp(verb, "trim") == 0)
        disk->trim(disk->context, field[1], field[0]);
    else if (strcmp(verb, "flush") == 0)
        disk->flush(disk->context);
    else
        return false;
    return true;
}

static void move(struct ledger *ledger, unsigned number, const char *path)
{
    ledger_rename(ledger, number, path);
    ledger_file(ledger, number)->is_moving = true;
}

static void obey_event(struct replay *replay, const char *verb, const uint64_t *field,
                       const char *path)
{
    struct ledger *ledger = &replay->trial->judge.ledger;
    unsigned number = (unsigned)field[0];

    if (strcmp(verb, "formatted") == 0)
        trial_note_format(replay->trial);
    else if (strcmp(verb, "create") == 0)
        ledger_create(ledger, path);
    else if (strcmp(verb, "append") == 0)
        ledger_write(ledger, number, field[2], field[1]);
    else if (strcmp(verb, "remove") == 0)
        ledger_remove(ledger, number);
    else if (strcmp(verb, "move") == 0)
        move(ledger, number, path);
    else if (strcmp(verb, "synced") == 0)
        ledger_sync(ledger, number, &replay->disk);
    else
        fail("the stream has the unknown verb %s", verb);
    trial_step(replay->trial);
}

static void obey(struct replay *replay, char *line)
{
    const char *verb = strsep(&line, " \n");
    uint64_t field[MAX_FIELDS] = {0};
    const char *word = "";

    for (size_t i = 0; i < MAX_FIELDS && line && *line; i++) {
        word = strsep(&line, " \n");
        field[i] = strtoull(word, NULL, 10);
    }
    if (strcmp(verb, "volume") == 0)
        begin(replay, field[0]);
    else if (!replay->image)
        fail("the stream does not begin with its volume");
    else if (strcmp(verb, "set") == 0)
        set_bytes(replay, field[0], word);
    else if (!obey_request(replay, verb, field))
        obey_event(replay, verb, field, word);
}

void workload_stock_driver(struct trial *trial)
{
    static const char *const paths[] = {STREAMS "/defaults.txt", STREAMS "/discard.txt",
                                        STREAMS "/flush.txt"};
    const char *path = trial->is_exfat
                           ? STREAMS "/exfat-defaults.txt"
                           : paths[prng_below(&trial->prng, sizeof paths / sizeof *paths)];
    struct replay replay = {.trial = trial};
    FILE *stream = fopen(path, "re");
    char *line = NULL;
    size_t capacity = 0;

    if (!stream)
        fail("%s: cannot be read", path);
    trial->client_can_restart = false;
    trial->sparseness = 2 * (unsigned)trial->shape.cards;
    while (getline(&line, &capacity, stream) > 0)
        obey(&replay, line);
    trial->steps = 0;
    trial_step(trial);
    free(line);
    free(replay.image);
    fclose(stream);
}
