#include "tests/crash/bystander.h"

#include <stdio.h>

#include "ftl/handle.h"
#include "ftl/store/move.h"
#include "tests/crash/verdict.h"

#define STEP_SECTORS 128U

struct bystander {
    uint64_t offset;
    struct machine *spared;
    struct machine *damaged;
};

static void describe(const void *context)
{
    const struct bystander *bystander = context;

    printf("  and the earlier page at %" PRIu64 " damaged too\n", bystander->offset);
    if (bystander->damaged)
        printf("%s", bystander->damaged->messages.text);
}

static bool is_unflushed(const struct model_card *card, uint64_t offset)
{
    ARRAY_EACH (page, &card->unflushed)
        if (page->offset == offset)
            return true;
    return false;
}

/* Mostly one of the last few, as on real flash. */
static bool choose_page(const struct machine *victim, struct prng *prng, uint64_t *offset)
{
    const struct model_card *card = &victim->media->cards[0];
    uint32_t page_bytes = victim->media->shape.page_bytes;
    uint64_t at = card->unflushed.items[prng_below(prng, card->unflushed.count)].offset;
    uint64_t start = at - at % victim->options.unit_bytes;

    while (at > start && is_unflushed(card, at - page_bytes))
        at -= page_bytes;
    uint64_t earlier = (at - start) / page_bytes;
    if (earlier == 0)
        return false;
    *offset = at - page_bytes *
                       prng_between(prng, 1, prng_percent(prng, 60) ? min64(earlier, 4) : earlier);
    return !is_unflushed(card, *offset);
}

/* A limit of promise 9: the two superblocks share a unit, and one of them must be left. */
static bool is_last_superblock(const struct bystander *bystander, const struct machine *victim)
{
    const uint32_t *places =
        bystander->spared->ftl->engine.checkpoint.superblock.layout.superblocks;

    for (size_t i = 0; i < 2; i++)
        if (bystander->offset == sector_offset(places[i]))
            return !places[!i] ||
                   is_unflushed(&victim->media->cards[0], sector_offset(places[!i])) ||
                   bystander->spared->ftl->findings.damaged_pages > 0;
    return false;
}

static struct machine *start(struct media *media, const struct machine *victim, struct prng *prng)
{
    struct machine *machine = machine_new(media, &victim->options, prng);

    machine->options.purpose = FTL_INSPECT;
    return machine;
}

static void find_differences(const struct bystander *bystander, struct extents *sectors)
{
    uint32_t end = (uint32_t)(ftl_size(bystander->spared->ftl) / SECTOR_BYTES);
    uint8_t *bytes = memory_resize(NULL, 2 * STEP_SECTORS, SECTOR_BYTES);
    uint8_t *other = bytes + sector_bytes(STEP_SECTORS);

    for (uint32_t at = 0; at < end; at += STEP_SECTORS) {
        uint32_t count = min32(STEP_SECTORS, end - at);
        require(ftl_read(bystander->spared->ftl, bytes, sector_bytes(count), sector_offset(at)),
                "a read");
        require(ftl_read_leniently(bystander->damaged->ftl, other, sector_bytes(count),
                                   sector_offset(at)),
                "promise 9: a read");
        for (uint32_t i = 0; i < count; i++)
            if (memcmp(bytes + sector_bytes(i), other + sector_bytes(i), SECTOR_BYTES) != 0)
                extents_add(sectors, at + i, 1);
    }
    free(bytes);
}

/*
 * The limit of promise 9, for a page without a twin. It was written before the sector was known for
 * metadata, or by release 1.0, or its twin gave way on a full card; and no checkpoint has the
 * renewal yet. A start takes over what the last server lacked.
 */
static bool awaits_twin(struct engine *spared, const struct machine *victim, uint32_t sector,
                        uint32_t page)
{
    const struct engine *cut = victim->ftl ? &victim->ftl->engine : NULL;

    if (twins_overlap(&spared->store.health.twins, page, 1))
        return false;
    return !cut || !cut->watch.tree || cut->watch.is_ahead ||
           !fs_tree_is_metadata(cut->watch.tree, sector) || cut->placer.lacks_twins ||
           spared->checkpoint.frames.next_number <= cut->twins_frame;
}

static const char *judge_loss(const struct bystander *bystander, const struct machine *victim,
                              uint32_t page_sectors)
{
    struct engine *spared = &bystander->spared->ftl->engine;
    uint32_t page = (uint32_t)(bystander->offset / SECTOR_BYTES) / page_sectors;
    bool has_hash = extents_overlap(&spared->store.health.hashes.covered, page, 1);
    struct extents different = {0};
    struct extents reported = {0};
    struct ftl_scrub scrub;

    find_differences(bystander, &different);
    require(ftl_scrub(bystander->damaged->ftl, NULL, &scrub), "a scrub");
    store_find_damaged(&bystander->damaged->ftl->engine.store, &reported);
    EXTENTS_ALL (run, &different) {
        for (uint32_t sector = run.start; sector < extent_end(run); sector++) {
            struct stretch place = store_locate_mapped(&spared->store, sector, sector + 1);
            if (!place.is_mapped || place.card_sector / page_sectors != page)
                fail("promise 9: sector %u is harmed, and did not lie in that page", sector);
            if (spared->watch.tree && fs_tree_is_metadata(spared->watch.tree, sector) &&
                !awaits_twin(spared, victim, sector, page))
                fail("promise 9: sector %u of the volume's own metadata is lost", sector);
            if (!extents_overlap(&reported, sector, 1) && (has_hash || scrub.unhashed_bytes == 0))
                fail("promise 10: the damage to sector %u is not reported", sector);
        }
    }
    const char *outcome = different.count == 0 ? "an earlier page, which cost nothing"
                          : has_hash           ? "an earlier page of data, which was reported"
                                               : "an earlier page of data that had no hash";
    extents_clear(&different);
    extents_clear(&reported);
    return outcome;
}

static void damage_and_judge(const struct judge *judge, struct bystander *bystander,
                             const struct machine *victim, const struct media *media,
                             struct prng *prng)
{
    uint32_t page_bytes = media->shape.page_bytes;
    uint8_t *noise = memory_resize(NULL, page_bytes, 1);
    struct ftl_scrub scrub;

    require(ftl_scrub(bystander->spared->ftl, NULL, &scrub), "a scrub");
    if (scrub.health.lost_sectors > 0)
        fail("promise 10: a scrub finds damage where the cut did none");
    bystander->damaged = start(media_after_kill(media), victim, prng);
    prng_fill(prng, noise, page_bytes);
    sparse_write(&bystander->damaged->media->cards[0].live, noise, page_bytes, bystander->offset);
    free(noise);
    require(machine_start(bystander->damaged), "promise 9: the start");
    tally_count(judge->tally, "cut damaging",
                judge_loss(bystander, victim, page_bytes / SECTOR_BYTES));
}

void bystander_judge(const struct judge *judge, const struct machine *victim,
                     const struct media *media, struct prng *prng)
{
    struct bystander bystander = {0};
    struct circumstance circumstance = {describe, &bystander, NULL};

    if (media->shape.cards > 1 || victim->media->cards[0].unflushed.count == 0 ||
        !choose_page(victim, prng, &bystander.offset))
        return;
    circumstance_enter(&circumstance);
    bystander.spared = start(media_after_kill(media), victim, prng);
    /* In the middle of a format or an adoption there is no volume yet to compare with. */
    if (machine_start(bystander.spared) == 0 && !is_last_superblock(&bystander, victim))
        damage_and_judge(judge, &bystander, victim, media, prng);
    circumstance_leave(&circumstance);
    machine_free(bystander.spared);
    machine_free(bystander.damaged);
}
