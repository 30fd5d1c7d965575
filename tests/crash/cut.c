#include "tests/crash/cut.h"

#include <stdio.h>

#include "ftl/handle.h"
#include "tests/crash/bare.h"
#include "tests/crash/bystander.h"
#include "tests/crash/fsck.h"
#include "tests/crash/repaired.h"
#include "tests/crash/verdict.h"

#define MAX_DEPTH 3U
#define VISIT_PERCENT 4U
#define VISIT_DATE 0x6021U /* 1 January 2028 */
#define READ_DATE_OFFSET 18U
#define BYSTANDER_PERCENT 15U
#define FSCK_ONE_IN 200U
#define MODE_CHANGE_PERCENT 5U

/* What a mounted volume has at the best of times. */
#define MOUNTED_FLAWS                                                                              \
    (FLAW_BIT(FLAW_DIRTY) | FLAW_BIT(FLAW_FREE_COUNT) | FLAW_BIT(FLAW_FATS_DIFFER))

struct cut {
    struct judge *judge;
    struct prng prng;
    uint64_t number;
    const char *place;
    unsigned depth;
    bool is_kill;
    bool lost_stage; /* with flush=card, which must make no difference */
    /* These four hold if they do for an outer cut. */
    bool is_in_card_io;
    bool lost_power;
    bool lost_nvram;
    bool is_exact;
    struct machine *machine;
};

static struct machine *take(struct cut *cut, const struct machine *victim);

bool judge_keeps(const struct judge *judge, enum moment moment, const char *name)
{
    if (moment != MOMENT_CARD_FLUSH && moment != MOMENT_PERSIST)
        return true;
    tally_count(judge->tally, "barrier", name);
    return !judge->removed_barrier || strcmp(name, judge->removed_barrier) != 0;
}

static bool is_card_io(enum moment moment)
{
    return moment == MOMENT_CARD_WRITE || moment == MOMENT_CARD_FLUSH;
}

static bool lost_a_page(const struct machine *machine)
{
    return machine && machine->media->destroyed.count > 0;
}

static void describe(const void *context)
{
    const struct cut *cut = context;

    printf("  cut %" PRIu64 ": a %s at \"%s\"%s%s%s, recover=%s\n", cut->number,
           cut->is_kill ? "kill" : "power cut", cut->place, cut->lost_nvram ? ", NVRAM lost" : "",
           cut->lost_stage ? ", stage lost" : "",
           lost_a_page(cut->machine) ? ", a page destroyed" : "",
           cut->is_exact ? "exact" : "repair");
    if (cut->machine)
        printf("%s", cut->machine->messages.text);
}

static bool reach_in_recovery(void *context, enum moment moment, const char *name)
{
    struct cut *outer = context;

    if (outer->depth < MAX_DEPTH && prng_percent(&outer->prng, 15)) {
        struct cut cut = *outer;
        cut.prng.state = prng_next(&outer->prng);
        cut.place = name;
        cut.is_in_card_io |= is_card_io(moment);
        cut.depth++;
        machine_free(take(&cut, outer->machine));
    }
    return judge_keeps(outer->judge, moment, name);
}

static bool reach_unwatched(void *context, enum moment moment, const char *name)
{
    return judge_keeps(((struct cut *)context)->judge, moment, name);
}

static void open_flawless(struct cut *cut, struct audit *audit, struct disk disk, const char *what)
{
    if (audit_open(audit, &disk))
        fail("%s holds no FAT32", what);
    if (audit->flaws)
        fail("%s is not clean: %s", what, audit->summary);
    if (prng_below(&cut->prng, FSCK_ONE_IN) == 0) {
        fsck_require_clean(audit);
        tally_count(cut->judge->tally, "checked",
                    audit->layout.is_exfat ? "by fsck.exfat" : "by fsck.fat");
    }
}

void judge_running_card(struct judge *judge, struct machine *machine)
{
    const char *fault = bare_fault(&judge->ledger, machine, SCOPE_JUST_DUE);

    if (fault)
        fail("promise 5: on the running card, %s", fault);
    tally_count(judge->tally, "checked", "a running card, as data fell due");
}

void judge_rested_card(struct judge *judge, struct machine *machine)
{
    struct disk disks[] = {machine_card(machine), volume_disk(&machine->ftl)};
    struct audit card;
    struct audit volume;

    require(audit_open(&card, &disks[0]), "auditing the card at rest");
    require(audit_open(&volume, &disks[1]), "auditing the volume at rest");
    if (!(volume.flaws & ~MOUNTED_FLAWS)) {
        char *difference = audit_difference(&card, &volume);
        if (difference)
            fail("promise 5: after five idle minutes the card and the volume differ: %s",
                 difference);
        tally_count(judge->tally, "checked", "a running card, after five idle minutes");
    }
    audit_free(&card);
    audit_free(&volume);
}

/* If the first page ever written is destroyed, the card is neither blank nor known. */
static int start_or_erase(struct cut *cut)
{
    struct machine *machine = cut->machine;

    machine->options.recover_exact = cut->is_exact;
    int error = machine_start(machine);
    if (!error || !cut->judge->is_formatting || !lost_a_page(machine) ||
        !messages_contain(&machine->messages, "format --force"))
        return error;
    machine->media->watcher.reach = reach_unwatched;
    machine->options.purpose = FTL_ERASE;
    error = machine_start(machine);
    machine->options.purpose = FTL_SERVE;
    tally_count(cut->judge->tally, "checked", "a card whose first page was destroyed");
    return error;
}

static void start(struct cut *cut)
{
    require(start_or_erase(cut), "the restart");
}

static void judge_readopted(struct cut *cut)
{
    struct audit audit;

    open_flawless(cut, &audit, volume_disk(&cut->machine->ftl), "promise 5: the adopted volume");
    const char *fault =
        bare_missing_due(&cut->judge->ledger, &audit, cut->machine->options.page_bytes, SCOPE_ALL);
    if (fault)
        fail("promise 5: on the adopted volume, %s", fault);
    audit_free(&audit);
}

/* A PC sees a destroyed FAT or directory page until the next start, which needs no NVRAM for it. */
static void judge_rebuilt_card(const struct cut *damaged)
{
    struct cut cut = *damaged;
    struct circumstance circumstance = {describe, &cut, NULL};
    struct media *media = media_after_kill(damaged->machine->media);

    media_lose_nvram(media);
    cut.lost_nvram = true;
    cut.is_exact = false;
    cut.machine = machine_new(media, &damaged->machine->options, &cut.prng);
    circumstance_enter(&circumstance);
    start(&cut);
    if (machine_recovery(cut.machine) != FTL_RECOVERY_NONE)
        judge_readopted(&cut);

    const char *fault = bare_fault(&cut.judge->ledger, cut.machine, SCOPE_ALL);
    if (fault)
        fail("promise 5: on the bare card after a restart, %s", fault);
    circumstance_leave(&circumstance);
    machine_free(cut.machine);
}

static void judge_bare_card(struct cut *cut)
{
    const struct ledger *ledger = &cut->judge->ledger;

    if (!bare_fault(ledger, cut->machine, SCOPE_ALL)) {
        tally_count(cut->judge->tally, "checked", "a bare card");
        return;
    }
    const char *fault = bare_fault_besides_view_pages(
        ledger, cut->machine, cut->is_in_card_io ? SCOPE_BETWEEN_NAMES : SCOPE_ALL);
    if (fault)
        fail("promise 5: on the bare card, %s", fault);
    judge_rebuilt_card(cut);
    tally_count(cut->judge->tally, "checked",
                lost_a_page(cut->machine) ? "a card rebuilt after a destroyed page"
                                          : "a card rebuilt after half a publish");
}

/* `unrepaired` is null, or the same media after a start with recover=exact. */
static void judge_repaired(struct cut *cut, struct machine *unrepaired)
{
    struct audit audit;

    open_flawless(cut, &audit, volume_disk(&cut->machine->ftl), "promise 4: the volume");
    repaired_judge(&cut->judge->ledger, &audit);
    if (unrepaired) {
        struct disk disk = volume_disk(&unrepaired->ftl);
        struct audit before;
        require(audit_open(&before, &disk), "auditing the exact volume");
        repaired_compare(&cut->judge->ledger, &before, &audit);
        audit_free(&before);
        tally_count(cut->judge->tally, "checked", "a repair, against the exact volume");
    }
    audit_free(&audit);
}

/* Starts the media of an exact cut once more, to see what a repair changes. Takes them over. */
static void judge_repair_beside(const struct cut *exact, struct media *media)
{
    struct cut cut = *exact;
    struct circumstance circumstance = {describe, &cut, NULL};

    cut.is_exact = false;
    cut.machine = machine_new(media, &exact->machine->options, &cut.prng);
    circumstance_enter(&circumstance);
    start(&cut);
    if (machine_recovery(cut.machine) == FTL_RECOVERY_REPLAYED)
        judge_repaired(&cut, exact->machine);
    circumstance_leave(&circumstance);
    machine_free(cut.machine);
}

/* Sets the day on which a file of the bare card was last read. False if there is none. */
static bool read_on_a_pc(struct cut *cut)
{
    struct sparse *bytes = &cut->machine->media->cards[0].live;
    struct disk card = machine_card(cut->machine);
    struct audit audit;
    uint8_t date[2];

    require(audit_open(&audit, &card), "auditing the card");
    const struct audit_file *file = &audit.files.items[prng_below(&cut->prng, audit.files.count)];
    bool is_read = !file->is_directory && !audit.layout.is_exfat;
    store16(date, VISIT_DATE);
    if (is_read)
        sparse_write(bytes, date, sizeof date, file->entry + READ_DATE_OFFSET);
    audit_free(&audit);
    return is_read;
}

/* On a copy of the media: a PC has the card before the restart, which must cost no flushed byte. */
static void judge_visit(const struct cut *unvisited, uint64_t seed)
{
    struct cut cut = *unvisited;
    struct circumstance circumstance = {describe, &cut, NULL};

    cut.prng.state = seed;
    cut.is_exact = false;
    cut.place = "the same, and then a PC's visit";
    cut.machine = machine_new(media_after_kill(unvisited->machine->media),
                              &unvisited->machine->options, &cut.prng);
    circumstance_enter(&circumstance);
    if (read_on_a_pc(&cut)) {
        start(&cut);
        judge_repaired(&cut, NULL);
        tally_count(cut.judge->tally, "checked", "a volume after a PC's visit");
    }
    circumstance_leave(&circumstance);
    machine_free(cut.machine);
}

/* An opaque volume that lacks changes is refused, and the way out must work. */
static bool start_or_salvage(struct cut *cut)
{
    struct machine *machine = cut->machine;

    machine->media->watcher.reach = reach_unwatched;
    if (start_or_erase(cut) == 0)
        return true;
    if (!messages_contain(&machine->messages, "check --repair"))
        fail("the refusal does not name the way out");
    machine->options.purpose = FTL_SALVAGE;
    start(cut);
    machine->options.purpose = FTL_SERVE;
    tally_count(cut->judge->tally, "checked", "a salvaged volume");
    return false;
}

/* Returns whether a client could mount the volume and carry on. */
static bool restart_and_judge(struct cut *cut)
{
    const struct judge *judge = cut->judge;
    bool is_opaque = judge->content == CONTENT_OPAQUE;

    if (!is_opaque || !cut->lost_nvram)
        start(cut);
    else if (!start_or_salvage(cut))
        return true;

    bool was_clean = machine_recovery(cut->machine) == FTL_RECOVERY_NONE && judge->history.bytes;
    if (is_opaque || cut->is_exact || was_clean) {
        struct disk volume = volume_disk(&cut->machine->ftl);
        history_judge(&judge->history, &volume, cut->lost_power);
        tally_count(judge->tally, "checked", "an exact volume");
        return is_opaque;
    }
    if (cut->lost_nvram)
        judge_readopted(cut);
    else
        judge_repaired(cut, NULL);
    tally_count(judge->tally, "checked",
                cut->lost_nvram ? "a readopted volume" : "a repaired volume");
    return true;
}

/* Stops cleanly, then takes the power and the NVRAM away. The card must show the same files. */
static void judge_clean_stop(struct cut *cut)
{
    struct machine *stopped = cut->machine;
    struct audit card;
    struct audit volume;

    machine_stop(stopped);
    struct machine *pc = machine_new(media_after_power_cut(stopped->media, &cut->prng),
                                     &stopped->options, &cut->prng);
    media_lose_nvram(pc->media);
    cut->machine = machine_new(media_after_kill(pc->media), &stopped->options, &cut->prng);
    open_flawless(cut, &card, machine_card(pc), "promise 5: the card after a clean stop");
    start(cut);
    open_flawless(cut, &volume, volume_disk(&cut->machine->ftl), "the volume after a clean stop");
    char *difference = audit_difference(&card, &volume);
    if (difference)
        fail("promise 5: after a clean stop the card and the volume differ: %s", difference);
    if (!cut->lost_nvram)
        repaired_judge(&cut->judge->ledger, &card);
    tally_count(cut->judge->tally, "checked", "a card after a clean stop");
    audit_free(&card);
    audit_free(&volume);
    machine_free(pc);
    machine_free(stopped);
}

static void draw_harm(struct cut *cut, const struct machine *victim)
{
    const struct judge *judge = cut->judge;
    bool can_lose_nvram = !victim->options.flush_to_card &&
                          (judge->content == CONTENT_OPAQUE || judge->content == CONTENT_FAT32);

    cut->is_kill = prng_percent(&cut->prng, 10);
    cut->lost_power |= !cut->is_kill;
    if (cut->depth == 1)
        cut->is_exact = judge->content == CONTENT_HALF_MADE ||
                        (judge->history.bytes && prng_percent(&cut->prng, 30));
    cut->lost_nvram |= can_lose_nvram && !cut->is_kill && prng_percent(&cut->prng, 12);
    cut->is_exact &= !cut->lost_nvram;
    /* A stage on a disk is never persisted, so otherwise any part of it is left. */
    cut->lost_stage = !victim->media->needs_nvram && victim->options.flush_to_card &&
                      !cut->is_kill && prng_percent(&cut->prng, 92);
}

/* A start that does not know of a bad page may take it for the card view; see errors.c. */
static bool forgets_faults(const struct machine *victim)
{
    if (!victim->ftl || !victim->media->unwritable_page)
        return false;
    struct faults *faults = &victim->ftl->engine.store.health.faults;
    return faults_are_unsaved(faults) || !faults->has_any;
}

static struct media *harm(struct cut *cut, const struct machine *victim)
{
    bool had_lost_nvram = cut->lost_nvram;

    draw_harm(cut, victim);
    if (cut->is_kill)
        return media_after_kill(victim->media);

    struct media *media = media_after_power_cut(victim->media, &cut->prng);
    if (cut->lost_stage || (cut->lost_nvram && (!had_lost_nvram || prng_percent(&cut->prng, 50))))
        media_lose_nvram(media);
    return media;
}

static void count(const struct cut *cut)
{
    struct tally *tally = cut->judge->tally;

    if (cut->is_kill) {
        tally_count(tally, "besides", "kills");
        return;
    }
    tally->power_cuts++;
    tally_count(tally, "cut at", cut->place);
    tally_count(tally, "cut during", cut->depth > 1 ? "recovery" : cut->judge->activity);
    tally_count(tally, "cut under", cut->judge->workload);
    tally_count(tally, "cut on", cut->machine->media->shape.cards > 1 ? "an array" : "one card");
    tally_count(tally, "cut with",
                cut->judge->is_full ? "a volume 80% full or more" : "an emptier volume");
    tally_count(tally, "cut leaving",
                cut->lost_stage   ? "only the card (flush=card)"
                : cut->lost_nvram ? "only the card (flush=nvram)"
                                  : "an NVRAM or a stage too");
    if (cut->judge->is_overlapping)
        tally_count(tally, "cut amid", "requests that overlap housekeeping's I/O");
}

static struct machine *take(struct cut *cut, const struct machine *victim)
{
    struct circumstance circumstance = {describe, cut, NULL};
    struct media *media = harm(cut, victim);
    bool has_files = cut->judge->content >= CONTENT_NEW_FAT32;

    if (forgets_faults(victim))
        media->unwritable_page = 0;
    cut->number = ++cut->judge->cuts;
    cut->machine = NULL;
    circumstance_enter(&circumstance);
    struct prng aside = {~cut->prng.state};
    if (!cut->is_kill && !cut->lost_nvram && cut->depth == 1 &&
        prng_percent(&aside, BYSTANDER_PERCENT))
        bystander_judge(cut->judge, victim, media, &aside);
    cut->machine = machine_new(media, &victim->options, &cut->prng);
    if (cut->depth == 1 && !cut->lost_nvram && prng_percent(&cut->prng, MODE_CHANGE_PERCENT))
        cut->machine->options.flush_to_card = !victim->options.flush_to_card;
    if (cut->judge->content == CONTENT_FAT32)
        judge_bare_card(cut);
    if (cut->judge->content == CONTENT_FAT32 && cut->depth == 1 && !cut->lost_nvram &&
        media->shape.cards == 1 && !lost_a_page(cut->machine) &&
        prng_percent(&aside, VISIT_PERCENT))
        judge_visit(cut, prng_next(&aside));
    /* What a kill leaves unflushed is at risk only until the restart has flushed it. */
    bool is_watched = prng_percent(&cut->prng, cut->is_kill && cut->is_in_card_io ? 80 : 6);
    media->watcher =
        (struct watcher){is_watched ? reach_in_recovery : reach_unwatched, cut, NULL, NULL};

    struct media *twin =
        has_files && cut->is_exact && cut->depth == 1 && prng_percent(&cut->prng, 60)
            ? media_after_kill(media)
            : NULL;
    bool can_carry_on = restart_and_judge(cut);
    media->watcher.reach(cut, MOMENT_REQUEST, "the end of a recovery");
    media->watcher.reach = reach_unwatched;
    if (twin)
        judge_repair_beside(cut, twin);
    if (can_carry_on && has_files && prng_percent(&cut->prng, 4))
        judge_clean_stop(cut);
    count(cut);
    circumstance_leave(&circumstance);
    cut->machine->media->watcher = (struct watcher){0};
    if (can_carry_on)
        return cut->machine;
    machine_free(cut->machine);
    return NULL;
}

struct machine *cut_take(struct judge *judge, const struct machine *victim, enum moment moment,
                         const char *place, uint64_t seed)
{
    struct cut cut = {.judge = judge, .prng = {seed}, .place = place, .depth = 1};

    /* A long publish takes several checkpoints. */
    cut.is_in_card_io = is_card_io(moment) || judge->is_overlapping ||
                        strcmp(place, "staged records") == 0 || strcmp(place, "mark") == 0;
    return take(&cut, victim);
}
