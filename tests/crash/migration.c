#include <spawn.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/crash/verdict.h"
#include "tests/crash/workload.h"

#ifndef FIXTURES
#define FIXTURES "tests/fixtures/v1"
#endif

/* Their volumes are large for this model, and what matters is over within a few rounds. */
#define STEPS 6U

static void load(struct sparse *sparse, const char *folder, const char *name)
{
    char path[128];

    (void)snprintf(path, sizeof path, "%s/%s", folder, name);
    require(sparse_load(sparse, path), "loading a fixture");
    require(unlink(path), "removing a fixture");
}

static void unpack(const char *fixture, struct sparse *card, struct sparse *nvram,
                   struct sparse *volume)
{
    char folder[] = P_tmpdir "/fatftl-crash.XXXXXX";
    char archive[1024];
    char *arguments[] = {"tar",  "-xf",      archive,          "--no-same-owner", "-C",
                         folder, "card.img", "card.img.nvram", "volume.img",      NULL};
    pid_t child;
    int status;

    if (!mkdtemp(folder))
        fail("cannot make a folder in " P_tmpdir);
    (void)snprintf(archive, sizeof archive, "%s/%s.tar.xz", FIXTURES, fixture);
    require(-posix_spawnp(&child, "tar", NULL, NULL, arguments, environ), "running tar");
    if (waitpid(child, &status, 0) != child || status != 0)
        fail("cannot unpack %s", archive);
    load(card, folder, "card.img");
    load(nvram, folder, "card.img.nvram");
    load(volume, folder, "volume.img");
    require(rmdir(folder), "removing a fixture");
}

void workload_migration(struct trial *trial)
{
    static const char *const fixtures[] = {"fat32-clean", "fat32-unclean", "adopted-clean",
                                           "adopted-unclean"};
    struct sparse card;
    struct sparse nvram;
    struct sparse volume;
    uint8_t sector[SECTOR_BYTES];

    unpack(fixtures[prng_below(&trial->prng, sizeof fixtures / sizeof *fixtures)], &card, &nvram,
           &volume);
    struct disk expected = sparse_disk(&volume);
    trial->steps = STEPS;
    trial->pace_ms = 800;
    trial->sparseness = 1;
    trial->client_can_restart = false;
    trial_begin_inheriting(trial, &card, &nvram, &expected);

    /* The NVRAM then has records of both versions. The last sectors are in no file. */
    struct disk disk = trial_disk(trial);
    while (trial_step(trial)) {
        prng_fill(&trial->prng, sector, sizeof sector);
        disk.write(disk.context, sector, sizeof sector,
                   disk.size_bytes - sector_offset(1 + trial->steps));
        disk.flush(disk.context);
    }
    sparse_free(&card);
    sparse_free(&nvram);
    sparse_free(&volume);
}
