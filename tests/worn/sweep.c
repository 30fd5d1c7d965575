/*
 * Takes the sectors of a small card through each kind of fault, in each state of the card, and
 * flips bits all over its NVRAM. See docs/testing.md.
 *
 *   sweep                        the slice that `make check` runs
 *   sweep all | sweep EVERY      all of it, or about one trial in so many
 *   sweep exfat EVERY            likewise, of only the exFAT cards
 *   sweep STATE MISHAP PLACE     one trial, as a failure names it
 */
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/support/prng.h"
#include "tests/worn/trial.h"

#define EXFAT_PREFIX "exfat-"

#define USUAL_EVERY 60U

/* Of these, even the whole sweep takes only one in so many. */
#define DATA_EVERY 8U
#define NVRAM_BYTES_EVERY 16U

/* A slice has fewer of the blank sectors, which are most of the card and much alike. */
#define BLANK_RARITY 24U

/* Likewise of exFAT, in the slice that `make check` runs. */
#define EXFAT_RARITY 3U

#define NVRAM_HEADER_BITS (88U * 8)

struct sweep {
    struct prng prng;
    unsigned every;
    unsigned trials;
    unsigned failures;
};

/* In a process of its own, which leaves the stock as it was. */
static void try(struct sweep *sweep, struct stock *stock, enum mishap mishap, uint32_t place,
                unsigned rarity)
{
    int status = 0;

    if (prng_below(&sweep->prng, (uint64_t)sweep->every * rarity) != 0)
        return;
    (void)fflush(stdout);
    pid_t child = fork();
    CHECK(child >= 0);
    if (child == 0) {
        trial_run(stock, mishap, place);
        _exit(0);
    }
    CHECK(waitpid(child, &status, 0) == child);
    sweep->trials++;
    if (status != 0) {
        sweep->failures++;
        printf("FAIL: sweep %s%s %s %u\n", stock->is_exfat ? EXFAT_PREFIX : "",
               state_names[stock->state], mishap_names[mishap], place);
    }
}

static void sweep_card(struct sweep *sweep, struct stock *stock)
{
    for (uint32_t sector = 0; sector < stock->rig.card.card.size_bytes / SECTOR_BYTES; sector++) {
        bool is_blank = stock_is_blank_at(stock, sector);
        unsigned rarity = is_blank ? (sweep->every > 1 ? BLANK_RARITY : 1)
                          : stock_file_at(stock, sector) != NO_FILE ? DATA_EVERY
                                                                    : 1;
        /* What is wrong on a plain card, with no error to show for it, is the card's content. */
        enum mishap end = stock->state == STATE_PLAIN ? MISHAP_FLIPPED : MISHAP_NVRAM;
        for (enum mishap mishap = 0; mishap < end; mishap++)
            if (!is_blank || mishap != MISHAP_ZEROED)
                try(sweep, stock, mishap, sector, rarity);
    }
}

/* Bytes that follow zeros are likely to be a record's header, and get more than their share. */
static void sweep_nvram(struct sweep *sweep, struct stock *stock)
{
    const struct nvram *nvram = &stock->rig.nvram.nvram;

    for (uint32_t bit = 0; bit < NVRAM_HEADER_BITS; bit++)
        try(sweep, stock, MISHAP_NVRAM, bit, 1);
    for (uint32_t at = NVRAM_HEADER_BITS / 8; stock->state != STATE_CLEAN && at < nvram->size_bytes;
         at++) {
        uint32_t from = at - min32(at, 16);
        size_t length = (size_t)min64(32, nvram->size_bytes - from);
        if (bytes_zero(nvram->bytes + from, length))
            continue;
        bool is_dense = !memmem(nvram->bytes + from, length, "\0\0", 2);
        try(sweep, stock, MISHAP_NVRAM, at * 8 + (uint32_t)prng_below(&sweep->prng, 8),
            is_dense ? NVRAM_BYTES_EVERY * NVRAM_BYTES_EVERY : NVRAM_BYTES_EVERY / 4);
    }
}

/* The NVRAM knows no filesystem, so one is enough for it. */
static void sweep_states(struct sweep *sweep, bool is_exfat)
{
    for (enum state state = 0; state < STATES; state++) {
        struct stock *stock = stock_new(state, is_exfat);
        sweep_card(sweep, stock);
        if (!is_exfat && state != STATE_PLAIN && state != STATE_CUT_ALONE)
            sweep_nvram(sweep, stock);
        stock_free(stock);
    }
}

static int find_name(const char *const *names, int count, const char *name)
{
    for (int i = 0; i < count; i++)
        if (strcmp(names[i], name) == 0)
            return i;
    fail_at(__FILE__, __LINE__, "%s: is not a state or a mishap", name);
}

static int run_one(char **words)
{
    bool is_exfat = strncmp(words[0], EXFAT_PREFIX, strlen(EXFAT_PREFIX)) == 0;
    const char *state = words[0] + (is_exfat ? strlen(EXFAT_PREFIX) : 0);
    struct stock *stock = stock_new((enum state)find_name(state_names, STATES, state), is_exfat);

    trial_run(stock, (enum mishap)find_name(mishap_names, MISHAPS, words[1]),
              (uint32_t)strtoul(words[2], NULL, 10));
    stock_free(stock);
    return 0;
}

int main(int argc, char **argv)
{
    struct sweep sweep = {.prng = {first_seed() + 1}, .every = USUAL_EVERY};

    if (argc == 4)
        return run_one(argv + 1);
    bool is_only_exfat = argc == 3 && strcmp(argv[1], "exfat") == 0;
    if (argc > 1)
        sweep.every =
            strcmp(argv[argc - 1], "all") == 0 ? 1 : (unsigned)strtoul(argv[argc - 1], NULL, 10);
    REQUIRE((argc <= 2 || is_only_exfat) && sweep.every > 0,
            "usage: sweep [[exfat] all | [exfat] EVERY | STATE MISHAP PLACE]");
    if (!is_only_exfat)
        sweep_states(&sweep, false);
    sweep.every *= argc == 1 ? EXFAT_RARITY : 1;
    sweep_states(&sweep, true);
    printf("%u trials, %u failures\n", sweep.trials, sweep.failures);
    return sweep.failures > 0 || sweep.trials == 0;
}
