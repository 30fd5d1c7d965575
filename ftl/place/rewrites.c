#include "ftl/place/rewrites.h"

#include "ftl/place/stream.h"

/* The overwrites in a row from the first at or after `from`. It is empty if there are none. */
static struct rewrite next_row(const struct plan *plan, const struct extents *overwrites,
                               uint32_t from)
{
    struct rewrite row = {0};

    EXTENTS_EACH (part, overwrites, from, EXTENTS_END) {
        uint32_t age_ms = backlog_age_ms(plan, extent_tag(part.value));
        if (row.end == 0)
            row.start = part.start;
        else if (part.start != row.end)
            break;
        row.end = extent_end(part);
        row.wait_ms = max32(row.wait_ms, age_ms);
        row.rest_ms = age_ms;
        if (age_ms >= DUE_MS)
            row.due_end = row.end;
    }
    return row;
}

/*
 * In a pre-allocated file, the sector that a write left half full counts as settled. So does the
 * little that a pool's file had of its last clip.
 */
static bool leads_to_new_data(const struct plan *plan, const struct pending *pending,
                              struct rewrite row)
{
    uint32_t count = row.end - row.start;

    return row.end == file_settled_sectors(file_of(plan, pending->id)) && pending->sectors > 0 &&
           (count == 1 || (row.start == 0 && count < plan->placer->allocator.page_sectors));
}

void rewrites_find(struct plan *plan, struct pending *pending)
{
    struct file *file = file_of(plan, pending->id);
    uint32_t page = plan->placer->allocator.page_sectors;
    uint32_t found_start = file->found_start;
    uint32_t found_end = file->found_end;

    file->found_end = 0;
    for (struct rewrite row = {0}; (row = next_row(plan, &pending->overwrites, row.end)).end > 0;) {
        if (leads_to_new_data(plan, pending, row)) {
            file->rewritten_end = row.start;
            file->has_rewrite = true;
        }
        /* The cleaner takes staged sectors along, and so can leave scraps of a rewrite. */
        bool is_scrap = row.start >= found_start && row.end <= found_end;
        if (!is_scrap && !rule_is_rewrite(file, row.start, row.end, pending->overwrites.keys, page))
            continue;
        file->found_start = file->found_end ? file->found_start : row.start;
        file->found_end = row.end;
        if (row.wait_ms >= pending->rewrite.wait_ms)
            pending->rewrite = row;
        file->written_ms = max64(file->written_ms, plan->now - min64(row.rest_ms, plan->now));
    }
    plan->longest_wait_ms = max32(plan->longest_wait_ms, pending->rewrite.wait_ms);
}

uint32_t rewrites_plan(struct plan *plan, struct pending *pending, struct lane *lane)
{
    const struct rewrite *rewrite = &pending->rewrite;
    uint32_t end = round_down32(rewrite->end, plan->placer->homes.geometry.cluster_sectors);

    if (rewrite->due_end > end)
        end = rewrite->end;
    if (end <= rewrite->start || !stream_overwrites(plan, pending, lane, rewrite->start, end))
        return 0;
    file_of(plan, pending->id)->rewriting_end = end;
    homes_put_behind(&plan->placer->homes, pending->id);
    return end - rewrite->start;
}
