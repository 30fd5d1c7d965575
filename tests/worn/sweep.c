/*
 * Takes the sectors of a small card through each kind of fault, in each state of the card, and
 * flips bits all over its NVRAM. See docs/testing.md.
 *
 *   sweep                           the slice that `make check` runs
 *   sweep [MAKE] all | EVERY        all of it, or about one trial in so many
 *   sweep MAKE STATE MISHAP PLACE   one trial, as a failure names it
 */
#include <malloc.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/support/prng.h"
#include "tests/worn/trial.h"

#define USUAL_EVERY 120U

/* Of these, even the whole sweep takes only one in so many. */
#define DATA_EVERY 8U
#define NVRAM_BYTES_EVERY 16U

/* A slice has fewer of the blank sectors, which are most of the card and much alike. */
#define BLANK_RARITY 24U

#define NVRAM_HEADER_BITS (88U * 8)

struct fault {
    enum mishap mishap;
    uint32_t place;
};

struct sweep {
    struct prng prng;
    unsigned every;
    unsigned faults;
    unsigned trials;
    unsigned failures;

    /* Of the stock in hand. */
    struct traffic usual;
    struct traffic all_round; /* of the longer trial that an unwritable sector gets */
    struct {
        ARRAY_OF(struct fault);
    } planned;
};

/* The card refuses a write of whole pages, so it is all one which sector of a page is unwritable.
 */
static bool is_page_planned(const struct sweep *sweep, const struct stock *stock, uint32_t sector)
{
    uint32_t first = round_down32(sector, stock->rig.options.page_bytes / SECTOR_BYTES);

    for (size_t i = sweep->planned.count; i-- > 0 && sweep->planned.items[i].place >= first;)
        if (sweep->planned.items[i].mishap == MISHAP_UNWRITABLE)
            return true;
    return false;
}

/* The engine is deterministic, so the trial of a fault that no request meets is the rehearsal. */
static bool needs_trial(const struct sweep *sweep, const struct stock *stock, struct fault fault)
{
    if (fault.mishap == MISHAP_NVRAM)
        return true;
    if (fault.mishap == MISHAP_UNREADABLE)
        return extents_overlap(&sweep->usual.read, fault.place, 1);
    if (fault.mishap == MISHAP_UNWRITABLE)
        return extents_overlap(&sweep->all_round.written, fault.place, 1) &&
               !is_page_planned(sweep, stock, fault.place);
    return extents_overlap(&sweep->usual.read_as_found, fault.place, 1);
}

static void draw(struct sweep *sweep, const struct stock *stock, struct fault fault,
                 unsigned rarity)
{
    if (prng_below(&sweep->prng, (uint64_t)sweep->every * rarity) != 0)
        return;
    sweep->faults++;
    if (needs_trial(sweep, stock, fault))
        ARRAY_PUSH(&sweep->planned, fault);
}

/* In a child, which a failure ends; the next goes on from there. */
static void run_planned(struct sweep *sweep, const struct stock *stock)
{
    const struct fault *faults = sweep->planned.items;
    volatile size_t *next =
        mmap(NULL, sizeof *next, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

    CHECK(next != MAP_FAILED);
    for (int status = 0; *next < sweep->planned.count; ++*next) {
        (void)fflush(stdout);
        pid_t child = fork();
        CHECK(child >= 0);
        if (child == 0) {
            for (; *next < sweep->planned.count; ++*next)
                trial_run(stock, faults[*next].mishap, faults[*next].place);
            _exit(0);
        }
        CHECK(waitpid(child, &status, 0) == child);
        if (status == 0)
            break;
        CHECK(*next < sweep->planned.count);
        sweep->failures++;
        printf("FAIL: sweep %s %s %s %u\n", make_names[stock->make], state_names[stock->state],
               mishap_names[faults[*next].mishap], faults[*next].place);
    }
    sweep->trials += (unsigned)sweep->planned.count;
    munmap((void *)next, sizeof *next);
}

static void plan_card(struct sweep *sweep, const struct stock *stock)
{
    for (uint32_t sector = 0; sector < stock->rig.card.card.size_bytes / SECTOR_BYTES; sector++) {
        bool is_blank = stock_is_blank_at(stock, sector);
        unsigned rarity = is_blank && sweep->every > 1 ? BLANK_RARITY : 1;
        if (!is_blank && stock_file_at(stock, &stock->rig, sector) != NO_FILE)
            rarity = DATA_EVERY;
        /* What is wrong on a plain card, with no error to show for it, is the card's content. */
        enum mishap end = stock->state == STATE_PLAIN ? MISHAP_FLIPPED : MISHAP_NVRAM;
        for (enum mishap mishap = 0; mishap < end; mishap++)
            if (!is_blank || mishap != MISHAP_ZEROED)
                draw(sweep, stock, (struct fault){mishap, sector}, rarity);
    }
}

/* Bytes that follow zeros are likely to be a record's header, and get more than their share. */
static void plan_nvram(struct sweep *sweep, const struct stock *stock)
{
    const struct nvram *nvram = &stock->rig.nvram.nvram;

    for (uint32_t bit = 0; bit < NVRAM_HEADER_BITS; bit++)
        draw(sweep, stock, (struct fault){MISHAP_NVRAM, bit}, 1);
    for (uint32_t at = NVRAM_HEADER_BITS / 8; stock->state != STATE_CLEAN && at < nvram->size_bytes;
         at++) {
        uint32_t from = at - min32(at, 16);
        size_t length = (size_t)min64(32, nvram->size_bytes - from);
        if (bytes_zero(nvram->bytes + from, length))
            continue;
        bool is_dense = !memmem(nvram->bytes + from, length, "\0\0", 2);
        uint32_t bit = at * 8 + (uint32_t)prng_below(&sweep->prng, 8);
        draw(sweep, stock, (struct fault){MISHAP_NVRAM, bit},
             is_dense ? NVRAM_BYTES_EVERY * NVRAM_BYTES_EVERY : NVRAM_BYTES_EVERY / 4);
    }
}

/* The NVRAM knows no filesystem, so one make is enough for it. */
static void sweep_states(struct sweep *sweep, enum make make)
{
    for (enum state state = 0; state < STATES; state++) {
        struct stock *stock = stock_new(make, state);
        trial_rehearse(stock, MISHAP_UNREADABLE, &sweep->usual);
        trial_rehearse(stock, MISHAP_UNWRITABLE, &sweep->all_round);
        plan_card(sweep, stock);
        if (make == MAKE_FAT32 && state != STATE_PLAIN && state != STATE_CUT_ALONE)
            plan_nvram(sweep, stock);
        run_planned(sweep, stock);
        ARRAY_FREE(&sweep->planned);
        traffic_free(&sweep->usual);
        traffic_free(&sweep->all_round);
        stock_free(stock);
    }
}

static int find_name(const char *const *names, int count, const char *name)
{
    for (int i = 0; i < count; i++)
        if (strcmp(names[i], name) == 0)
            return i;
    fail_at(__FILE__, __LINE__, "%s: is not a make, a state or a mishap", name);
}

static int run_one(char **words)
{
    struct stock *stock = stock_new((enum make)find_name(make_names, MAKES, words[0]),
                                    (enum state)find_name(state_names, STATES, words[1]));

    trial_run(stock, (enum mishap)find_name(mishap_names, MISHAPS, words[2]),
              (uint32_t)strtoul(words[3], NULL, 10));
    stock_free(stock);
    return 0;
}

int main(int argc, char **argv)
{
    struct sweep sweep = {.prng = {first_seed() + 1}, .every = USUAL_EVERY};

    /* Each trial would otherwise give its memory back to the kernel, and the next ask for it. */
    mallopt(M_MMAP_THRESHOLD, 32 * MIB);
    mallopt(M_TRIM_THRESHOLD, 512 * MIB);
    if (argc == 5)
        return run_one(argv + 1);
    if (argc > 1)
        sweep.every =
            strcmp(argv[argc - 1], "all") == 0 ? 1 : (unsigned)strtoul(argv[argc - 1], NULL, 10);
    REQUIRE(argc <= 3 && sweep.every > 0,
            "usage: sweep [[MAKE] all | [MAKE] EVERY | MAKE STATE MISHAP PLACE]");
    for (enum make make = 0; make < MAKES; make++)
        if (argc < 3 || (int)make == find_name(make_names, MAKES, argv[1]))
            sweep_states(&sweep, make);
    printf("%u faults in %u trials, %u failures\n", sweep.faults, sweep.trials, sweep.failures);
    return sweep.failures > 0 || sweep.trials == 0;
}
