/*
 * Cuts the power under the engine, in a model, and checks the promises. See docs/testing.md.
 *
 *   crash [--cuts N] [--first SEED] [--without BARRIER] [--failures N]
 *   crash --seed SEED [--without BARRIER]
 *
 * The first form runs trials from SEED (1) on until N (12000) power cuts have passed, or N (1)
 * trials have failed. The second replays one trial, in this process, as a debugger needs.
 */
#include <err.h>
#include <getopt.h>
#include <malloc.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/crash/verdict.h"
#include "tests/crash/workload.h"

/* A trial takes about a second of the processor; one that takes this long is in a loop. */
#define HANG_SECONDS 120

/* Enough for every workload to run under AddressSanitizer, which is several times slower. */
#ifdef __SANITIZE_ADDRESS__
#define DEFAULT_CUTS 3000
#else
#define DEFAULT_CUTS 12000
#endif

static const struct workload {
    const char *name;
    void (*run)(struct trial *trial);
    bool is_exfat;
} workloads[] = {
    {"raw writes", workload_raw, false},
    {"a recorder", workload_recorder, false},
    {"random file operations", workload_random_files, false},
    {"an adopted card", workload_adoption, false},
    {"raw writes to a full volume", workload_raw_full, false},
    {"cameras with their habits", workload_cameras, false},
    {"random file operations", workload_random_files, false},
    {"the stock driver", workload_stock_driver, false},
    {"cameras with their habits", workload_cameras, false},
    {"a recorder", workload_recorder, false},
    {"cameras with their habits", workload_cameras, false},
    {"exFAT: a recorder", workload_recorder, true},
    {"exFAT: random file operations", workload_random_files, true},
    {"exFAT: an adopted card", workload_adoption, true},
    {"exFAT: cameras with their habits", workload_cameras, true},
    {"exFAT: the stock driver", workload_stock_driver, true},
    {"exFAT: cameras with their habits", workload_cameras, true},
};

/* Its cuts are slow, so only one seed in so many takes it. */
#define MIGRATION_EVERY 41U
static const struct workload migration = {"a card of format version 1", workload_migration, false};

struct campaign {
    uint64_t seed;
    bool is_replay;
    uint64_t cuts;
    uint64_t failures;
    const char *removed_barrier;
    struct tally *tally;
};

static void describe(const void *context)
{
    const struct trial *trial = context;

    printf("  %s, during %s, at %" PRIu64 " ms; %zu card(s) of %" PRIu64
           "K, page %u, unit %u, NVRAM %zu, reclaim=%s\n",
           trial->judge.workload, trial->judge.activity ?: "preparation", trial->now_ms,
           trial->shape.cards, trial->shape.card_bytes / KIB, trial->options.page_bytes,
           trial->options.unit_bytes, trial->shape.nvram_bytes,
           trial->options.reclaim_only_on_trim ? "trim" : "fat");
    if (trial->machine)
        printf("%s", trial->machine->messages.text);
}

static void run_trial(const struct campaign *campaign)
{
    const struct workload *workload =
        campaign->seed % MIGRATION_EVERY == 0
            ? &migration
            : &workloads[campaign->seed % (sizeof workloads / sizeof *workloads)];
    struct trial trial;
    struct circumstance circumstance = {describe, &trial, NULL};

    trial_init(&trial, campaign->seed);
    trial.is_exfat = workload->is_exfat;
    trial.judge.workload = workload->name;
    trial.judge.removed_barrier = campaign->removed_barrier;
    trial.judge.tally = campaign->tally;
    circumstance_enter(&circumstance);
    workload->run(&trial);
    circumstance_leave(&circumstance);
    trial_free(&trial);
}

/* In a process of its own, so that a crash of the engine is reported like any other failure. */
static bool trial_passes(const struct campaign *campaign, const char *program)
{
    int status;

    fflush(stdout);
    pid_t child = fork();
    if (child == 0) {
        setrlimit(RLIMIT_CPU, &(struct rlimit){HANG_SECONDS, HANG_SECONDS});
        run_trial(campaign);
        exit(EXIT_SUCCESS);
    }
    if (child < 0 || waitpid(child, &status, 0) < 0)
        err(EXIT_USAGE, "cannot run a trial");
    if (WIFSIGNALED(status))
        printf("FAIL: %s\n", strsignal(WTERMSIG(status)));
    if (status == 0)
        return true;
    printf("  to replay: %s --seed %" PRIu64, program, campaign->seed);
    if (campaign->removed_barrier)
        printf(" --without '%s'", campaign->removed_barrier);
    printf("\n");
    return false;
}

static uint64_t parse_number(const char *text)
{
    char *end;
    uint64_t number = strtoull(text, &end, 10);

    if (*text < '0' || *text > '9' || *end)
        errx(EXIT_USAGE, "%s: is no number; give decimal digits", text);
    return number;
}

static void parse(struct campaign *campaign, int count, char **arguments)
{
    static const struct option options[] = {
        {"cuts", required_argument, NULL, 'c'},    {"failures", required_argument, NULL, 'k'},
        {"first", required_argument, NULL, 'f'},   {"seed", required_argument, NULL, 's'},
        {"without", required_argument, NULL, 'w'}, {0},
    };
    int option;

    while ((option = getopt_long(count, arguments, "", options, NULL)) != -1 && option != '?') {
        if (option == 'w')
            campaign->removed_barrier = optarg;
        else if (option == 'c')
            campaign->cuts = parse_number(optarg);
        else if (option == 'k')
            campaign->failures = parse_number(optarg);
        else
            campaign->seed = parse_number(optarg);
        campaign->is_replay |= option == 's';
    }
    if (option == '?' || optind < count)
        errx(EXIT_USAGE, "usage: [--cuts N] [--first SEED | --seed SEED] [--without BARRIER] "
                         "[--failures N]");
}

int main(int count, char **arguments)
{
    struct campaign campaign = {.seed = 1, .cuts = DEFAULT_CUTS, .failures = 1};
    uint64_t failures = 0;

    parse(&campaign, count, arguments);
    /* Each cut allocates and frees megabytes: giving them back to the kernel would cost the most.
     */
    mallopt(M_MMAP_THRESHOLD, 32 * MIB);
    mallopt(M_TRIM_THRESHOLD, 512 * MIB);
    campaign.tally = mmap(NULL, sizeof *campaign.tally, PROT_READ | PROT_WRITE,
                          MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (campaign.tally == MAP_FAILED)
        err(EXIT_USAGE, "cannot share the tally");
    if (campaign.is_replay)
        run_trial(&campaign);
    else
        for (; campaign.tally->power_cuts < campaign.cuts && failures < campaign.failures;
             campaign.seed++)
            failures += !trial_passes(&campaign, arguments[0]);
    tally_print(campaign.tally);
    printf("%" PRIu64 " power cuts passed, %" PRIu64 " trials failed\n", campaign.tally->power_cuts,
           failures);
    return failures ? EXIT_BROKEN_PROMISE : EXIT_SUCCESS;
}
