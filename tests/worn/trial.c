#include "tests/worn/trial.h"

#include <errno.h>
#include <stdio.h>

#include "tests/support/client.h"

#define CLIP_PATH "/DCIM/NEW.MP4"
#define NOWHERE UINT32_MAX

const char *const mishap_names[MISHAPS] = {"unreadable", "unwritable", "flipped",
                                           "zeroed",     "garbled",    "nvram"};

struct trial {
    const struct stock *stock;
    struct rig *rig;
    enum mishap mishap;
    uint32_t place;
    int victim;                   /* the file whose data was hit */
    bool may_lose_names;          /* a plain card has no second copy of its directories */
    bool is_in_page[STOCK_FILES]; /* so a hash cannot clear it */
    bool is_named[STOCK_FILES];
};

static void strike(struct rig *rig, enum mishap mishap, uint32_t place)
{
    struct prng prng = {place};
    uint8_t sector[SECTOR_BYTES] = {0};

    if (mishap == MISHAP_NVRAM) {
        rig->nvram.nvram.bytes[place / 8] ^= (uint8_t)(1U << place % 8);
    } else if (mishap == MISHAP_UNREADABLE) {
        extents_add(&rig->card.unreadable, place, 1);
    } else if (mishap == MISHAP_UNWRITABLE) {
        extents_add(&rig->card.unwritable, place, 1);
    } else {
        if (mishap == MISHAP_GARBLED)
            prng_fill(&prng, sector, sizeof sector);
        if (mishap == MISHAP_FLIPPED) {
            sparse_read(&rig->card.bytes, sector, sizeof sector, sector_offset(place));
            /* Most of what matters in a sector of metadata is near its start. */
            sector[prng_below(&prng, prng_percent(&prng, 70) ? 96 : sizeof sector)] ^=
                (uint8_t)(1U << prng_below(&prng, 8));
        }
        sparse_write(&rig->card.bytes, sector, sizeof sector, sector_offset(place));
    }
}

static void open_volume(struct trial *trial)
{
    int error = rig_open(trial->rig);

    REQUIRE(!error, "opening gave %d: %s", error, trial->rig->messages.text);
}

static void note_named(void *context, const char *path, uint64_t damaged_bytes)
{
    struct trial *trial = context;

    (void)damaged_bytes;
    for (int i = 0; i < STOCK_FILES; i++)
        trial->is_named[i] |= strcmp(path, trial->stock->paths[i]) == 0;
}

/* An adopted file has no hash, so nothing can tell that it was wrong already. */
static bool may_go_unnoticed(const struct trial *trial)
{
    return trial->stock->state == STATE_PLAIN && trial->mishap != MISHAP_UNREADABLE;
}

static bool is_unreadable(const struct trial *trial)
{
    return trial->mishap == MISHAP_UNREADABLE && trial->place != NOWHERE;
}

static void check_file(const struct trial *trial, const struct audit *audit, int index)
{
    struct sample sample = trial->stock->files[index];
    const uint8_t *expected = trial->stock->bytes[index];
    const struct audit_file *file = audit_find(audit, sample.path);
    const char *said = trial->rig->messages.text;

    if (!file && trial->may_lose_names) {
        REQUIRE(find_content(audit, expected, sample.size_bytes), "%s is gone: %s", sample.path,
                said);
        return;
    }
    REQUIRE(file && file->size_bytes == sample.size_bytes, "%s is missing or cut: %s", sample.path,
            said);
    uint8_t *bytes = memory_zeroed(sample.size_bytes, 1);
    int error = audit_read(audit, file, bytes, sample.size_bytes, 0);
    bool is_whole = !error && memcmp(bytes, expected, sample.size_bytes) == 0;
    free(bytes);
    REQUIRE(is_whole || index == trial->victim, "%s is harmed: %s", sample.path, said);
    REQUIRE(is_whole || error == -EIO || trial->mishap != MISHAP_UNREADABLE,
            "%s reads wrongly instead of failing", sample.path);
    REQUIRE(is_whole || trial->is_named[index] || may_go_unnoticed(trial),
            "the damage to %s is not reported", sample.path);
    REQUIRE(!trial->is_named[index] || index == trial->victim || trial->is_in_page[index],
            "%s is reported, but was not hit", sample.path);
}

static void check_files(struct trial *trial)
{
    struct ftl_scrub_listener listener = {.file_is_damaged = note_named, .context = trial};
    struct disk volume = volume_disk(&trial->rig->ftl);
    struct ftl_scrub scrub;
    struct audit audit;

    /* What was still staged may since have gone to a free sector that takes writes. */
    if (is_unreadable(trial) && trial->victim == NO_FILE)
        trial->victim = stock_file_at(trial->stock, trial->rig, trial->place);
    memset(trial->is_named, 0, sizeof trial->is_named);
    OK(ftl_scrub(trial->rig->ftl, &listener, &scrub));
    OK(audit_open(&audit, &volume));
    for (int i = 0; i < STOCK_FILES; i++)
        check_file(trial, &audit, i);
    audit_free(&audit);
}

/* Loops through `clips`, and leaves the last. */
static const uint8_t *record_on(struct trial *trial, unsigned clips)
{
    struct disk volume = volume_disk(&trial->rig->ftl);
    struct client_node *last = NULL;
    struct client *client;

    OK(client_mount(&client, &volume, &(struct client_options){0}));
    if (!client_find(client, "/DCIM"))
        OK(client_mkdir(client, "/DCIM"));
    for (unsigned i = 0; i < clips; i++) {
        if (last)
            OK(client_remove(client, last));
        OK(client_create(client, CLIP_PATH, &last));
        OK(client_append(client, last, trial->stock->clips[i], CLIP_BYTES));
        OK(client_fsync(client, last));
        OK(client_sync(client));
        REQUIRE(rig_wait(trial->rig, 1000) == 0, "housekeeping failed: %s",
                trial->rig->messages.text);
    }
    OK(client_unmount(client));
    return trial->stock->clips[clips - 1];
}

/* A new clip may meet a sector that takes a write and then cannot be read. */
static void check_clip(struct trial *trial, const uint8_t *clip)
{
    struct disk volume = volume_disk(&trial->rig->ftl);
    struct ftl_scrub scrub;

    OK(ftl_scrub(trial->rig->ftl, NULL, &scrub));
    if (!is_unreadable(trial) || scrub.health.damaged_files != 1 ||
        strcmp(scrub.health.named_files[0], CLIP_PATH) != 0)
        expect_file(&volume, CLIP_PATH, clip, CLIP_BYTES);
}

static bool is_in_directory(struct rig *rig, uint32_t sector)
{
    struct disk card = rig_card(rig);
    struct audit audit;
    bool found = false;

    OK(audit_open(&audit, &card));
    ARRAY_EACH (file, &audit.files)
        ARRAY_EACH (run, &file->clusters)
            found |= file->is_directory &&
                     sector_offset(sector) - layout_cluster(&audit.layout, run->first) <
                         (uint64_t)run->count * audit.layout.cluster_bytes;
    audit_free(&audit);
    return found;
}

/* Nothing shows where such a card's partitions are, so it takes a user's word or a new table. */
static bool take_way_out(struct rig *rig, enum make make)
{
    CHECK(rig_open(rig) < 0 && rig->card.written_bytes == 0);
    CHECK(messages_contain(&rig->messages, make == MAKE_PARTITIONED ? "sfdisk" : "fatftl adopt"));
    if (make == MAKE_PARTITIONED)
        return false;
    rig->options.purpose = FTL_ADOPT;
    OK(rig_open(rig));
    OK(rig_stop(rig));
    rig->options.purpose = FTL_SERVE;
    return true;
}

static void note_page(struct trial *trial)
{
    uint32_t size = trial->rig->options.page_bytes / SECTOR_BYTES;

    for (uint32_t i = 0; i < size; i++) {
        int file = stock_file_at(trial->stock, trial->rig, round_down32(trial->place, size) + i);
        if (file != NO_FILE)
            trial->is_in_page[file] = true;
    }
}

static void start(struct trial *trial)
{
    stock_copy(trial->stock, trial->rig);
    if (trial->stock->state == STATE_SERVING)
        open_volume(trial);
}

static void carry_on(struct trial *trial)
{
    if (trial->stock->state != STATE_SERVING) {
        open_volume(trial);
        check_files(trial);
    }
    /* To meet a sector that cannot be written, the recording goes all round the card. */
    const uint8_t *clip = record_on(trial, trial->mishap == MISHAP_UNWRITABLE ? STOCK_CLIPS : 1);
    REQUIRE(rig_stop(trial->rig) == 0, "the stop failed: %s", trial->rig->messages.text);
    open_volume(trial);
    check_files(trial);
    check_clip(trial, clip);
}

void trial_run(const struct stock *stock, enum mishap mishap, uint32_t place)
{
    struct rig rig;
    struct trial trial = {stock, &rig, mishap, place, .victim = NO_FILE};

    start(&trial);
    if (mishap != MISHAP_NVRAM && mishap != MISHAP_UNWRITABLE) {
        trial.victim = stock_file_at(stock, &rig, place);
        trial.may_lose_names = stock->state == STATE_PLAIN && is_in_directory(&rig, place);
    }
    if (mishap >= MISHAP_FLIPPED && mishap <= MISHAP_GARBLED)
        note_page(&trial);
    strike(&rig, mishap, place);
    bool is_refused = stock->state == STATE_PLAIN && mishap == MISHAP_UNREADABLE && place == 0;
    if (!is_refused || take_way_out(&rig, stock->make))
        carry_on(&trial);
    rig_free(&rig);
}

void trial_rehearse(const struct stock *stock, enum mishap mishap, struct traffic *traffic)
{
    struct rig rig;
    struct trial trial = {stock, &rig, mishap, NOWHERE, .victim = NO_FILE};

    start(&trial);
    traffic_watch(traffic, &rig.card.card);
    carry_on(&trial);
    rig_free(&rig);
}
