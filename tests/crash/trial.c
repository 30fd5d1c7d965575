#include "tests/crash/trial.h"

#include "card/array.h"
#include "ftl/handle.h"
#include "ftl/store/card_flush.h"
#include "tests/crash/findings.h"
#include "tests/crash/verdict.h"

#define TICK_MS 250U
#define POWER_CUT_LAG_MS 5000U
#define LONG_PAUSE_MS (CARD_LAZY_LAG_MS + CARD_LAG_MS)

/* More than a record's header and what the NVRAM keeps for itself. */
#define NVRAM_MARGIN_BYTES (6 * KIB)
#define NVRAM_HEADROOM_SHARE 64U

#define PICK(prng, ...)                                                                            \
    ((const unsigned[]){                                                                           \
        __VA_ARGS__})[prng_below(prng, sizeof((unsigned[]){__VA_ARGS__}) / sizeof(unsigned))]

static void draw_geometry(struct trial *trial)
{
    struct prng *prng = &trial->prng;

    trial->shape.cards = prng_percent(prng, 95) ? 1 : PICK(prng, 2, MEDIA_MAX_CARDS);
    trial->shape.page_bytes = PICK(prng, 2048, 2048, 4096, 8192);
    trial->shape.nvram_bytes = PICK(prng, 64, 64, 96, 128, 256) * KIB;
    trial->options.page_bytes = trial->shape.page_bytes;
    trial->options.unit_bytes = trial->shape.cards > 1 ? 32 * KIB : PICK(prng, 32, 48, 64) * KIB;
}

void trial_init(struct trial *trial, uint64_t seed)
{
    struct prng *prng = &trial->prng;

    *trial = (struct trial){.seed = seed, .prng = {seed}, .client_can_restart = true};
    draw_geometry(trial);
    trial->options.open_units = PICK(prng, 0, 0, 2, 4);
    trial->options.reclaim_only_on_trim = prng_percent(prng, 25);
    trial->options.flush_to_card = prng_percent(prng, 60);
    trial->sparseness = PICK(prng, 1, 1, 2, 4, 8);
    trial->steps = 200 * trial->sparseness;
    /* Each member of an array adds its own writes and flushes, and so cuts. */
    trial->steps /= (unsigned)trial->shape.cards;
    trial->pace_ms = PICK(prng, 0, 30, 200, 200, 800);
    trial->overlap_percent = trial->shape.cards > 1 ? 0 : PICK(prng, 0, 0, 15, 50);
    trial->errors.prng.state = ~seed;
    trial->errors.is_on =
        trial->shape.cards == 1 && !trial->overlap_percent && prng_percent(&trial->errors.prng, 60);
}

void trial_free(struct trial *trial)
{
    machine_free(trial->machine);
    round_free(&trial->round);
    history_free(&trial->judge.history);
    ledger_free(&trial->judge.ledger);
}

static void take_cut(struct trial *trial, enum moment moment, const char *place)
{
    struct machine *survivor =
        cut_take(&trial->judge, trial->machine, moment, place, prng_next(&trial->prng));

    if (trial->client_can_restart && !trial->is_restarting && prng_percent(&trial->prng, 2))
        trial->successor = survivor;
    else
        machine_free(survivor);
}

static bool reach(void *context, enum moment moment, const char *name)
{
    static const unsigned percents[MOMENT_KINDS] = {
        [MOMENT_REQUEST] = 5,
        [MOMENT_CARD_WRITE] = 15,
        [MOMENT_CARD_FLUSH] = 80,
        [MOMENT_PERSIST] = 20,
    };
    struct trial *trial = context;
    unsigned sparseness = trial->is_restarting ? 1 : trial->sparseness;

    if (trial->round.state == ROUND_WAITING && moment == MOMENT_CARD_WRITE)
        fail("the model let a request do housekeeping while a round of it waits");
    if (!trial->killed && !trial->successor && !trial->is_warming_up &&
        prng_below(&trial->prng, 100 * sparseness) < percents[moment]) {
        if (!trial->is_restarting && prng_percent(&trial->prng, 2))
            trial->killed = media_after_kill(trial->machine->media);
        else
            take_cut(trial, moment, name);
    }
    return judge_keeps(&trial->judge, moment, name);
}

static void wait_for_card(void *context)
{
    struct trial *trial = context;

    if (trial->round.state != ROUND_RUNNING || trial->killed || trial->successor ||
        !trial->overlapping_count || !prng_percent(&trial->prng, trial->overlap_percent))
        return;
    trial->judge.is_overlapping = true;
    round_wait(&trial->round);
    trial->judge.activity = "housekeeping";
}

static bool fails(void *context, struct card_request request)
{
    struct trial *trial = context;

    return !trial->is_warming_up &&
           errors_strike(&trial->errors, &trial->judge, trial->machine, request);
}

/* Lets a round that waits go on: to its end, or until it waits for some more requests. */
static void resume_round(struct trial *trial, bool may_wait)
{
    trial->overlapping_count = may_wait ? PICK(&trial->prng, 1, 2, 5, 12, 40) : 0;
    if (trial->round.state == ROUND_WAITING)
        round_resume(&trial->round);
    trial->judge.is_overlapping = trial->round.state == ROUND_WAITING;
}

static void install(struct trial *trial, struct machine *machine)
{
    machine_free(trial->machine);
    trial->machine = machine;
    trial->options.flush_to_card = machine->options.flush_to_card;
    machine->media->watcher = (struct watcher){reach, trial, wait_for_card, fails};
    media_forget_destroyed(machine->media);
    trial->judge.ledger.started_ms = trial->now_ms;
}

static void start(struct trial *trial, struct media *media, const char *activity)
{
    trial->is_restarting = true;
    trial->judge.activity = activity;
    install(trial, machine_new(media, &trial->options, &trial->prng));
    trial->machine->options.recover_exact = true;
    require(machine_start(trial->machine), activity);
    trial->is_restarting = false;
}

static void restart(struct trial *trial, struct media *media, const char *activity)
{
    trial->options.flush_to_card ^= prng_percent(&trial->prng, 5);
    start(trial, media, activity);

    struct disk volume = volume_disk(&trial->machine->ftl);
    history_judge(&trial->judge.history, &volume, false);
}

/* If a kill fell in the call just made, makes it real. The caller then repeats its request. */
static bool revive(struct trial *trial)
{
    struct media *killed = trial->killed;

    if (!killed)
        return false;
    resume_round(trial, false);
    trial->killed = NULL;
    restart(trial, killed, "a start after a kill");
    return true;
}

static void stop_and_start(struct trial *trial)
{
    trial->is_restarting = true;
    trial->judge.activity = "a clean stop";
    machine_stop(trial->machine);
    history_settle(&trial->judge.history, UINT64_MAX);

    struct media *media = media_after_power_cut(trial->machine->media, &trial->prng);
    if (prng_percent(&trial->prng, 50))
        media_lose_nvram(media);
    restart(trial, media, "a start after a clean stop");
}

/* Takes what the volume holds as the truth from here on. */
static void believe_volume(struct trial *trial)
{
    struct judge *judge = &trial->judge;
    struct disk volume = volume_disk(&trial->machine->ftl);
    struct audit audit;

    history_begin(&judge->history, &volume);
    if (judge->content == CONTENT_OPAQUE)
        return;
    require(audit_open(&audit, &volume), "auditing the volume");
    if (!trial->options.reclaim_only_on_trim)
        history_follow_fat(&judge->history, &audit);
    findings_resume(&judge->ledger, &audit);
    audit_free(&audit);
}

static uint64_t size_of_each_card(const struct trial *trial)
{
    size_t cards = trial->shape.cards;
    struct card_options array = {.unit_bytes = trial->options.unit_bytes};

    require(ftl_card_bytes(&trial->options, (uint32_t)cards, &array.create_bytes),
            "sizing the card");
    return cards > 1 ? array_member_bytes(cards, &array) : array.create_bytes;
}

void trial_begin_blank(struct trial *trial, uint64_t volume_bytes, enum content content)
{
    struct sparse zeros;

    sparse_init(&zeros, volume_bytes);
    struct disk blank = sparse_disk(&zeros);
    history_begin(&trial->judge.history, &blank);
    sparse_free(&zeros);
    trial->judge.content = content;
    trial->options.size_bytes = volume_bytes;
    trial->shape.card_bytes = size_of_each_card(trial);
    trial->judge.is_formatting = true;
    start(trial, media_new(trial->shape, NULL), "formatting");
    trial->judge.is_formatting = false;
}

void trial_begin_adopting(struct trial *trial, const struct sparse *card)
{
    trial->now_ms += CARD_LAG_MS;
    ledger_age(&trial->judge.ledger, trial->now_ms, trial->shape.nvram_bytes);
    trial->judge.content = CONTENT_FAT32;
    trial->shape.cards = 1;
    trial->shape.card_bytes = card->size_bytes;
    start(trial, media_new(trial->shape, card), "adoption");
    believe_volume(trial);
}

void trial_begin_inheriting(struct trial *trial, const struct sparse *card,
                            const struct sparse *nvram, const struct disk *volume)
{
    trial->shape = (struct media_shape){1, card->size_bytes, 2048, (size_t)nvram->size_bytes};
    trial->options.page_bytes = trial->shape.page_bytes;
    trial->options.unit_bytes = 64 * KIB;
    trial->options.reclaim_only_on_trim = true;
    trial->judge.content = CONTENT_HALF_MADE;
    history_begin(&trial->judge.history, volume);

    struct media *media = media_new(trial->shape, card);
    sparse_read(nvram, media->nvram.bytes, trial->shape.nvram_bytes, 0);
    memcpy(media->durable_nvram, media->nvram.bytes, trial->shape.nvram_bytes);
    media->needs_nvram = true;
    restart(trial, media, "a migration");
}

void trial_note_format(struct trial *trial)
{
    trial->judge.content = CONTENT_NEW_FAT32;
    trial->formatted_ms = trial->now_ms;
    believe_volume(trial);
}

static void between_requests(struct trial *trial)
{
    trial->judge.activity = "no request";
    reach(trial, MOMENT_REQUEST, "the gap between two requests");
    revive(trial);
}

/* Whether a request would need housekeeping's help. A flush has no bytes. */
static bool needs_housekeeping(struct trial *trial, size_t length_bytes)
{
    struct ftl_status status;

    if (length_bytes == 0)
        return trial->options.nvram_shares_disk || trial->options.flush_to_card;
    struct card_flush_level stage = card_flush_level(&trial->machine->ftl->engine.store);
    if (trial->options.flush_to_card &&
        stage.staged_sectors + length_bytes / SECTOR_BYTES + 2 > stage.most_sectors)
        return true;
    ftl_status(trial->machine->ftl, &status);
    /* A record, with the headroom that the log keeps, leaves a gap if it meets the ring's end. */
    size_t room_bytes = length_bytes + status.nvram_bytes / NVRAM_HEADROOM_SHARE;
    return status.nvram_used_bytes + 2 * room_bytes + NVRAM_MARGIN_BYTES > status.nvram_bytes;
}

/* Before a request: in a thread it would wait for the round, so here the round must finish. */
static void make_way(struct trial *trial, size_t length_bytes)
{
    if (trial->round.state == ROUND_WAITING && trial->overlapping_count == 0)
        resume_round(trial, true);
    if (trial->round.state == ROUND_WAITING && needs_housekeeping(trial, length_bytes))
        resume_round(trial, false);
    revive(trial);
    trial->overlapping_count -= trial->round.state == ROUND_WAITING;
}

static int volume_read(void *context, void *buffer, size_t length_bytes, uint64_t offset)
{
    struct trial *trial = context;

    require(ftl_read(trial->machine->ftl, buffer, length_bytes, offset), "a read");
    return 0;
}

static int volume_write(void *context, const void *buffer, size_t length_bytes, uint64_t offset)
{
    struct trial *trial = context;

    make_way(trial, buffer ? length_bytes : 2 * SECTOR_BYTES);
    history_write(&trial->judge.history, buffer, length_bytes, offset, trial->now_ms);
    do {
        struct ftl *ftl = trial->machine->ftl;
        trial->judge.activity = "a write";
        trial->errors.is_in_engine = true;
        require(buffer ? ftl_write(ftl, buffer, length_bytes, offset)
                       : ftl_zero(ftl, length_bytes, offset),
                "promise 7: a write");
        trial->errors.is_in_engine = false;
    } while (revive(trial));
    history_acknowledge(&trial->judge.history);
    between_requests(trial);
    return 0;
}

static int volume_trim(void *context, uint64_t length_bytes, uint64_t offset)
{
    return volume_write(context, NULL, length_bytes, offset);
}

static int volume_flush(void *context)
{
    struct trial *trial = context;

    make_way(trial, 0);
    do {
        trial->judge.activity = "a flush";
        trial->errors.is_in_engine = true;
        require(ftl_flush(trial->machine->ftl), "a flush");
        trial->errors.is_in_engine = false;
    } while (revive(trial));
    history_settle(&trial->judge.history, UINT64_MAX);
    between_requests(trial);
    return 0;
}

struct disk trial_disk(struct trial *trial)
{
    return (struct disk){volume_read, volume_write, volume_flush,
                         volume_trim, trial,        ftl_size(trial->machine->ftl)};
}

/* Raises what the promises demand to what they do at this time. */
static void age(struct trial *trial)
{
    struct judge *judge = &trial->judge;

    if (trial->successor || trial->round.state == ROUND_WAITING)
        return;
    if (trial->now_ms >= POWER_CUT_LAG_MS)
        history_settle(&judge->history, trial->now_ms - POWER_CUT_LAG_MS);
    if (judge->content == CONTENT_NEW_FAT32 && trial->now_ms >= trial->formatted_ms + CARD_LAG_MS)
        judge->content = CONTENT_FAT32;
    if (ledger_age(&judge->ledger, trial->now_ms, trial->shape.nvram_bytes) &&
        judge->content == CONTENT_FAT32)
        judge_running_card(judge, trial->machine);
}

static void keep_house(struct trial *trial, bool may_overlap)
{
    trial->judge.activity = "housekeeping";
    if (may_overlap && trial->overlap_percent && !trial->is_warming_up) {
        resume_round(trial, true);
        round_begin(&trial->round, trial->machine->ftl);
        trial->judge.is_overlapping = trial->round.state == ROUND_WAITING;
    } else {
        require(errors_keep_house(&trial->errors, trial->machine->ftl), "housekeeping");
    }
    revive(trial);
}

/* The card is quick: while housekeeping waits for it, no time passes, and a short pause ends. */
static void pass_time(struct trial *trial, uint64_t milliseconds)
{
    for (uint64_t end = trial->now_ms + milliseconds;
         trial->now_ms < end && !trial->successor && trial->round.state == ROUND_OVER;) {
        uint64_t tick = min64(end - trial->now_ms, TICK_MS - trial->now_ms % TICK_MS);
        trial->now_ms += tick;
        trial->machine->clock.now_ms += tick;
        age(trial);
        if (trial->now_ms % TICK_MS == 0)
            keep_house(trial, milliseconds < LONG_PAUSE_MS);
    }
}

/* Long enough for overwrites to be placed, and for all that the card shows lazily. */
static void rest(struct trial *trial)
{
    uint64_t began_ms = trial->now_ms;

    pass_time(trial, LONG_PAUSE_MS);
    if (trial->judge.content == CONTENT_FAT32 && !trial->successor &&
        trial->judge.ledger.started_ms <= began_ms)
        judge_rested_card(&trial->judge, trial->machine);
}

static void pause_client(struct trial *trial)
{
    uint64_t chance = prng_below(&trial->prng, 2000);

    if (chance < 2 && !trial->is_warming_up)
        rest(trial);
    else if (chance < 30)
        pass_time(trial, prng_between(&trial->prng, 2000, 20000));
    else if (chance < 400 && trial->overlap_percent && !trial->successor)
        keep_house(trial, true); /* as when a writer wakes the thread */
    else
        pass_time(trial, prng_below(&trial->prng, 2 * trial->pace_ms + 1));
}

bool trial_step(struct trial *trial)
{
    age(trial);
    if (trial->round.state == ROUND_OVER)
        pause_client(trial);
    if (!trial->successor)
        between_requests(trial);

    bool stops = !trial->is_warming_up && prng_below(&trial->prng, 200 * trial->sparseness) == 0;
    if (trial->successor || trial->steps == 0 || stops) {
        resume_round(trial, false);
        revive(trial);
    }
    if (trial->successor || trial->steps == 0)
        return false;
    if (stops)
        stop_and_start(trial);
    trial->steps -= !trial->is_warming_up;
    return true;
}

bool trial_carry_on(struct trial *trial)
{
    if (!trial->successor)
        return false;
    install(trial, trial->successor);
    trial->successor = NULL;
    believe_volume(trial);
    return true;
}
