#include "fs/common/mender.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "fs/common/history.h"
#include "fs/common/paths.h"

void mender_say(struct mender *mender, const struct fs_node *node, const char *format, ...)
{
    char path[MENDER_PATH_BYTES] = "";
    char change[256];
    va_list arguments;

    if (node)
        fs_tree_path(mender->tree, node, path, sizeof path);
    va_start(arguments, format);
    (void)vsnprintf(change, sizeof change, format, arguments);
    va_end(arguments);
    report_notice(&mender->mending->report, "%s: %s%s%s", mender->mending->subject, path,
                  node ? ": " : "", change);
    mender->mending->changes++;
}

static uint64_t zero_out(struct mender *mender, struct extents *set, struct extent sectors)
{
    edits_zero(&mender->mending->edits, sectors.start, sectors.count);
    extents_remove(set, sectors.start, sectors.count);
    return sector_offset(sectors.count);
}

void mender_scrub(struct mender *mender, const struct fs_node *node, bool is_nameless)
{
    struct fs_history *history = &mender->tree->history;
    uint32_t end = (uint32_t)divide_up(node->size_bytes, SECTOR_BYTES);
    uint64_t zeroed = 0;
    struct extent run;

    for (uint32_t at = 0; at < end && fs_tree_locate(mender->tree, node, at, &run);
         at += run.count) {
        run.count = min32(run.count, end - at);
        EXTENTS_EACH (dead, &history->dead, run.start, extent_end(run))
            zeroed += zero_out(mender, &history->dead, dead);
        EXTENTS_EACH (old, &history->unclaimed, run.start, extent_end(run))
            if (is_nameless && fs_is_abandoned(old.value))
                zeroed += zero_out(mender, &history->unclaimed, old);
    }
    if (zeroed)
        mender_say(mender, node, "zeroed %" PRIu64 " bytes that were never written", zeroed);
}
