#include "tests/crash/errors.h"

#include "ftl/handle.h"

#define CALM_REQUESTS 16U

/* A page of the card view cannot move at once, and promise 5 then rests. The sweep covers those. */
static bool can_be_avoided(struct machine *machine, uint64_t offset)
{
    const struct engine *engine = &machine->ftl->engine;
    uint32_t sector = (uint32_t)(offset / SECTOR_BYTES);

    return sector >= engine->checkpoint.superblock.layout.data_start &&
           !extents_overlap(&engine->view.pool.sectors, sector, 1);
}

static const char *draw(struct errors *errors, const struct judge *judge, struct machine *machine,
                        struct card_request request)
{
    uint64_t chance = prng_below(&errors->prng, 1000);

    if (request.action == CARD_READ)
        return chance < 5 ? "a read, once" : NULL;
    if (request.action == CARD_FLUSH) {
        if (!errors->may_fail_flush || chance >= 30)
            return NULL;
        errors->may_fail_flush = false;
        errors->has_failed_flush = true;
        return "a flush, losing its writes";
    }
    if (chance < 20)
        return "a write, once";
    if (chance >= 40 || judge->is_full || machine->media->unwritable_page ||
        !can_be_avoided(machine, request.offset))
        return NULL;
    machine->media->unwritable_page = request.offset;
    return "a page, for good";
}

bool errors_strike(struct errors *errors, const struct judge *judge, struct machine *machine,
                   struct card_request request)
{
    if (!errors->is_on || !errors->is_in_engine)
        return false;
    /* A restart can forget a bad page, and then take it for the card view. */
    if (!can_be_avoided(machine, machine->media->unwritable_page))
        machine->media->unwritable_page = 0;
    if (errors->calm > 0) {
        errors->calm--;
        return false;
    }
    const char *kind = draw(errors, judge, machine, request);
    if (kind) {
        tally_count(judge->tally, "I/O error of", kind);
        errors->calm = CALM_REQUESTS;
    }
    return kind;
}

int errors_keep_house(struct errors *errors, struct ftl *ftl)
{
    errors->is_in_engine = errors->may_fail_flush = true;
    errors->has_failed_flush = false;
    int error = ftl_work(ftl);
    errors->may_fail_flush = false;
    if (error && errors->has_failed_flush)
        error = ftl_work(ftl);
    errors->is_in_engine = false;
    return error;
}
