/* The simulated client and the auditor judge the engine, so dosfstools and mtools judge them. */
#include <criterion/criterion.h>

#include "tests/unit/damage.h"
#include "tests/unit/tools.h"
#include "tests/unit/volumes.h"
#include "tests/unit/workload.h"

static struct sparse bytes;
static struct disk disk;

static void make_disk(uint64_t size_bytes)
{
    sparse_free(&bytes);
    sparse_init(&bytes, size_bytes);
    disk = sparse_disk(&bytes);
}

static void work_and_unmount(struct workload *workload, const struct client_options *options)
{
    struct client *client;
    OK(client_mount(&client, &disk, options));
    workload_run(workload, client, 200);
    OK(client_unmount(client));
    workload_expect_all(workload, &disk);
}

Test(support, fsck_accepts_what_the_client_leaves_on_every_odd_volume)
{
    for (size_t i = 0; i < odd_volume_count; i++) {
        const struct odd_volume *odd = &odd_volumes[i];
        struct workload workload = {.prng = {i}};
        in_case("%s", odd->name);
        make_disk(4 * MIB);
        OK(mkfs(&disk, &odd->format));
        work_and_unmount(&workload, &odd->driver);
        work_and_unmount(&workload, &odd->driver);
        expect_clean_for(odd, &disk);
        workload_free(&workload);
    }
}

Test(support, mtools_reads_what_the_client_wrote)
{
    for (enum client_order order = CLIENT_LINUX; order <= CLIENT_FATFS; order++) {
        struct workload workload = {.prng = {order}, .plain_names = true};
        make_disk(PORTABLE_VOLUME_BYTES);
        OK(mkfs(&disk, &(struct mkfs_options){.table = MKFS_MBR}));
        work_and_unmount(&workload, &(struct client_options){.order = order});
        expect_mtools_agrees(&disk);
        workload_free(&workload);
    }
}

Test(support, the_auditor_reads_what_mtools_wrote)
{
    const struct sample samples[] = {{"/lower.txt", 0, 1},
                                     {"/Ordner/Straße 名前 with a long name.mp4", 70001, 2}};
    make_disk(PORTABLE_VOLUME_BYTES);
    const char *image = mtools_image(&disk);
    TOOL("mkfs.fat", "-F", "32", "-s", "1", "-n", "MY CARD", TOOL_IMAGE);
    TOOL("mmd", "-i", image, "::/Ordner");
    mtools_put(image, samples[0]);
    mtools_put(image, samples[1]);
    tool_image_load(&bytes);
    expect_sample(&disk, samples[0]);
    expect_sample(&disk, samples[1]);
    struct audit audit;
    OK(audit_open(&audit, &disk));
    CHECK(!audit.flaws && audit.files.count == 4 && !strcmp(audit.label, "MY CARD"));
    audit_free(&audit);
}

static unsigned flaws_of(const struct disk *subject)
{
    struct audit audit;
    OK(audit_open(&audit, subject));
    audit_free(&audit);
    return audit.flaws;
}

/* fsck.fat reads past end marks, and remarks on some stray long names without failing. */
static void expect_fsck_agrees(void)
{
    unsigned flaws = flaws_of(&disk);
    unsigned mild = FLAW_BIT(FLAW_END_MARK) | FLAW_BIT(FLAW_ORPHAN_NAME);
    bool complains = fsck_status(&disk) != 0;
    REQUIRE(complains ? flaws != 0 : !(flaws & ~mild), "flaws %#x, but: %s", flaws, tool_output());
}

Test(support, the_auditor_names_each_kind_of_damage)
{
    for (size_t i = 0; i < damage_count; i++) {
        in_case("%s", damages[i].name);
        make_disk(2 * MIB);
        make_undamaged(&disk);
        CHECK(!flaws_of(&disk));
        inflict(&damages[i], &disk);
        CHECK(flaws_of(&disk) & FLAW_BIT(damages[i].flaw));
        expect_fsck_agrees();
    }
}

Test(support, the_auditor_and_fsck_agree_on_interrupted_work)
{
    unsigned clean = 0;
    for (unsigned seed = 0; seed < 40; seed++) {
        struct workload workload = {.prng = {seed}};
        struct client *client;
        in_case("seed %u", seed);
        make_disk(2 * MIB);
        OK(mkfs(&disk, &(struct mkfs_options){0}));
        OK(client_mount(&client, &disk, &(struct client_options){.order = CLIENT_FATFS}));
        workload_run(&workload, client, 40);
        client_abandon(client);
        expect_fsck_agrees();
        clean += !flaws_of(&disk);
        workload_free(&workload);
    }
    CHECK(clean > 0 && clean < 40);
}

Test(support, an_fsync_in_linux_order_leaves_the_holes_that_vfat_does)
{
    struct client *client;
    char path[256] = "/";
    memset(path + 1, 'n', 250);
    make_disk(2 * MIB);
    OK(mkfs(&disk, &(struct mkfs_options){.cluster_bytes = 4096}));
    OK(client_mount(&client, &disk, &(struct client_options){0}));
    put_sample(client, (struct sample){path, 100, 1});
    CHECK(flaws_of(&disk) & FLAW_BIT(FLAW_END_MARK));
    put_sample(client, (struct sample){"/NEW/CLIP", 100, 2});
    OK(client_sync(client));
    put_sample(client, (struct sample){"/NEWER/CLIP", 100, 3});
    CHECK(has_path(&disk, "/NEW/CLIP") && !has_path(&disk, "/NEWER"));
    client_abandon(client);
}

Test(support, trees_that_differ_in_one_byte_are_told_apart)
{
    struct sparse changed;
    struct audit first;
    struct audit second;
    make_disk(2 * MIB);
    make_undamaged(&disk);
    sparse_clone(&changed, &bytes);
    struct disk other = sparse_disk(&changed);
    expect_same_tree(&disk, &other);
    OK(audit_open(&first, &disk));
    const struct runs *chain = &audit_find(&first, victim.path)->clusters;
    sparse_zero(&changed, 1, runs_locate(chain, &first.layout, victim.size_bytes - 1, NULL));
    OK(audit_open(&second, &other));
    char *difference = audit_difference(&first, &second);
    CHECK(difference && strstr(difference, victim.path) && !sparse_equal(&bytes, &changed));
    free(difference);
    audit_free(&first);
    audit_free(&second);
    sparse_free(&changed);
}
