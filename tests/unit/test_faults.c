/* Faults that need exact timing, for which these tests reach into the engine. */
#include <criterion/criterion.h>
#include <errno.h>

#include "ftl/handle.h"
#include "ftl/place/plan_sectors.h"
#include "ftl/place/writer.h"
#include "ftl/view/publication.h"
#include "ftl/view/publish.h"
#include "tests/unit/scene.h"

static const struct sample clip = {"/CLIP.MP4", 100000, 1};

static struct scene *record_clip(void)
{
    struct scene *scene = scene_new_mounted((struct rig_shape){0}, 4096);
    put_sample(scene->client, clip);
    OK(client_sync(scene->client));
    scene_wait(scene, 2 * PUBLISH_MS);
    return scene;
}

/* On a full host disk, a sparse card takes writes only where it has had some. */
Test(faults, a_superblock_never_counts_a_frame_that_failed)
{
    struct scene *scene = record_clip();
    scene->rig.options.recover_exact = true;
    scene->rig.card.failing_offset =
        sector_offset(scene->rig.ftl->engine.checkpoint.superblock.layout.data_start);
    CHECK(checkpoint_commit(&scene->rig.ftl->engine.checkpoint) == -ENOSPC);
    OK(scene->volume.trim(scene, 4096, 0));
    CHECK(rig_wait(&scene->rig, PUBLISH_MS) == -ENOSPC);
    CHECK(!scene->rig.ftl->engine.checkpoint.superblock.is_all_files);
    scene->rig.card.failing_offset = 0;
    scene_crash(scene);
    expect_bytes(&scene->volume, &scene->shadow);
    scene_free(scene);
}

Test(faults, when_the_nvram_cannot_be_flushed_a_stop_brings_everything_to_the_card)
{
    const struct sample next = {"/NEXT.MP4", 100000, 2};
    struct scene *scene = record_clip();
    put_sample(scene->client, next);
    scene_unmount(scene);
    scene->rig.nvram.is_failing = true;
    CHECK(publish(&scene->rig.ftl->engine.view, true) == -EIO);
    CHECK(ftl_flush(scene->rig.ftl) == -EIO);
    scene_stop(scene);
    expect_clean(&scene->card);
    expect_sample(&scene->card, next);
    scene->rig.nvram.is_failing = false;
    rig_lose_nvram(&scene->rig);
    scene_open(scene);
    expect_bytes(&scene->volume, &scene->shadow);
    scene_free(scene);
}

/* A crowded card drops the tree and checkpoints before it reads it again. */
Test(faults, a_write_over_a_deleted_file_is_kept_while_the_tree_is_read_afresh)
{
    for (int kills = 0; kills < 2; kills++) {
        struct scene *scene = record_clip();
        struct client_node *file = client_find(scene->client, clip.path);
        uint64_t offset = sector_offset(fs_cluster_sector(
            &scene->rig.ftl->engine.watch.tree->geometry, runs_first(&file->clusters)));
        uint8_t *bytes = sample_bytes((struct sample){NULL, 8192, 2});
        OK(client_remove(scene->client, file));
        OK(client_sync(scene->client));
        scene_wait(scene, 250);
        watch_restart(&scene->rig.ftl->engine.watch);
        OK(scene->volume.write(scene, bytes, 8192, offset));
        OK(checkpoint_commit(&scene->rig.ftl->engine.checkpoint));
        if (kills)
            scene_crash(scene);
        scene_wait(scene, PUBLISH_MS);
        expect_range(&scene->volume, &scene->shadow, 8192, offset);
        free(bytes);
        scene_free(scene);
    }
}

/* The two names would share all but their first cluster, and a cut could leave both. */
Test(faults, a_file_that_moves_and_gets_a_new_first_cluster_loses_its_old_name_first)
{
    struct scene *scene = record_clip();
    struct ftl *ftl = scene->rig.ftl;
    struct client_node *file = client_find(scene->client, clip.path);
    struct extents head = {0};
    struct audit card;
    OK(audit_open(&card, &scene->card));
    OK(client_mkdir(scene->client, "/KEPT"));
    OK(client_sync(scene->client));
    OK(client_rename(scene->client, file, "/KEPT/CLIP.MP4"));
    OK(client_sync(scene->client));
    scene_wait(scene, 250);
    extents_add(&head,
                fs_cluster_sector(&ftl->engine.watch.tree->geometry, runs_first(&file->clusters)),
                1);
    plan_sectors(&ftl->engine.placer, &head, false);
    OK(writer_place_batch(&ftl->engine.placer));
    publication_draft(&ftl->engine.view, false);
    CHECK(ftl->engine.view.publication.unlistings.count == 1);
    CHECK(ftl->engine.view.publication.unlistings.items[0] == audit_find(&card, clip.path)->entry);
    extents_clear(&head);
    audit_free(&card);
    scene_free(scene);
}

/* The last frame's intents stay in the journal, so a clean stop leaves the FAT's page intended. */
Test(faults, a_page_that_was_erased_and_then_half_rebuilt_is_not_taken_for_a_pcs_edit)
{
    struct scene *scene = record_clip();
    uint64_t offset = sector_offset(scene->rig.ftl->engine.checkpoint.superblock.layout.fat_start);
    uint8_t ones[SECTOR_BYTES];
    scene_stop(scene);
    memset(ones, 0xFF, sizeof ones);
    sparse_write(&scene->rig.card.bytes, ones, sizeof ones, offset + 3 * SECTOR_BYTES);
    scene_open(scene);
    CHECK(scene_status(scene).recovery == FTL_RECOVERY_NONE);
    expect_bytes(&scene->volume, &scene->shadow);
    scene_free(scene);
}
