#include "fs/common/mender.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "fs/common/chains.h"
#include "fs/common/format.h"
#include "fs/common/history.h"
#include "fs/common/paths.h"

#define READ_SECTORS 64U
#define PADDED_SECTORS 8U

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

void mender_note_guess(struct mender *mender, const struct fs_node *node, const char *damage)
{
    char path[MENDER_PATH_BYTES];

    if (mender->mending->guess[0])
        return;
    fs_tree_path(mender->tree, node, path, sizeof path);
    (void)snprintf(mender->mending->guess, sizeof mender->mending->guess, "%s %s", path, damage);
}

/* Clients pad the last sector with zeros, and Linux the last page. `*bytes` is 0 if that is all. */
static int strip_padding(const struct fs_tree *tree, const struct fs_node *node, uint32_t start,
                         uint32_t end, uint64_t *bytes)
{
    uint32_t least = max32(start, end - min32(end, PADDED_SECTORS));
    uint8_t tail[SECTOR_BYTES];
    struct extent run;

    for (; end > least && fs_tree_locate(tree, node, end - 1, &run); end--) {
        uint32_t length = SECTOR_BYTES;
        int error = source_read(&tree->source, tail, run.start, 1);
        while (!error && length > 0 && tail[length - 1] == 0)
            length--;
        *bytes = sector_offset(end - 1) + length;
        if (error || length > 0)
            return error;
    }
    *bytes = end > start ? sector_offset(end) : 0;
    return 0;
}

/*
 * The rest of the size's last cluster proves nothing either way: a copy of an image writes it, and
 * a neighbour's entry makes it look claimed. So the search begins with the next cluster.
 */
int mender_find_written_end(struct mender *mender, const struct fs_node *node, uint64_t *size_bytes)
{
    const struct fs_tree *tree = mender->tree;
    uint32_t start = fs_clusters_for(&tree->geometry, *size_bytes) * tree->geometry.cluster_sectors;
    uint32_t end = start;
    uint64_t clock = FS_FIRST_READING;
    uint64_t bytes;
    struct extent run;

    while (end < tree->format->most_file_bytes / SECTOR_BYTES &&
           fs_tree_locate(tree, node, end, &run) &&
           extents_at(&tree->history.unclaimed, run.start, extent_end(run), &run) &&
           run.value >= clock && !source_hole(&tree->source, run.start)) {
        clock = run.value;
        end++;
    }
    int error = strip_padding(tree, node, start, end, &bytes);
    *size_bytes = max64(*size_bytes, bytes);
    return error;
}

void mender_cut_chain(struct mender *mender, struct fs_node *node, uint32_t clusters)
{
    EXTENTS_EACH (run, &node->chain, clusters, EXTENTS_END)
        extents_add(&mender->surplus, (uint32_t)run.value, run.count);
    fs_chains_cut(mender->tree, node, clusters);
}

void mender_collect_orphans(struct mender *mender)
{
    ARRAY_EACH (node, &mender->tree->nodes)
        if (*node && (*node)->kind != FS_NODE_GONE && (*node)->id != FS_ROOT_ID && !(*node)->parent)
            ARRAY_PUSH(&mender->orphans, (*node)->id);
}

uint32_t mender_edit_differences(struct mender *mender, const uint8_t *old, const uint8_t *new,
                                 uint32_t sector, uint32_t count)
{
    uint32_t changed = 0;

    for (uint32_t i = 0; i < count; i++) {
        if (memcmp(old + sector_bytes(i), new + sector_bytes(i), SECTOR_BYTES) == 0)
            continue;
        edits_write(&mender->mending->edits, new + sector_bytes(i), sector + i, 1);
        changed++;
    }
    return changed;
}

/* A cluster that has just joined a directory may have zeros that lie among some file's data. */
static void make_holes(struct mender *mender, uint32_t sector, uint32_t count)
{
    const struct sector_source *source = &mender->tree->source;

    if (source->hole && count > 0 && source_hole(source, sector) < count)
        edits_zero(&mender->mending->edits, sector, count);
}

int mender_store_directory(struct mender *mender, const struct fs_node *node, uint32_t *changed)
{
    const struct fs_tree *tree = mender->tree;
    const struct fs_directory *directory = node->directory;
    uint8_t old[READ_SECTORS * SECTOR_BYTES];
    uint8_t new[READ_SECTORS * SECTOR_BYTES];
    struct extent run;

    uint32_t held = directory->held / FS_SECTOR_SLOTS;
    for (uint32_t at = 0; fs_tree_locate(tree, node, at, &run); at += run.count) {
        run.count = min32(run.count, READ_SECTORS);
        int error = source_read(&tree->source, old, run.start, run.count);
        if (error)
            return error;
        memset(new, 0, sector_bytes(run.count));
        if (at < held)
            memcpy(new, &directory->slots[(size_t)at * FS_SECTOR_SLOTS],
                   sector_bytes(min32(run.count, held - at)));
        *changed += mender_edit_differences(mender, old, new, run.start, run.count);
        uint32_t used = min32(run.count, held - min32(held, at));
        if (node->changes & FS_CHANGED_CHAIN)
            make_holes(mender, run.start + used, run.count - used);
    }
    return 0;
}

void mender_begin(struct mender *mender)
{
    mender->mending->edits = (struct edits){.base = mender->tree->source};
    EXTENTS_ALL (links, &mender->tree->table) {
        if (fs_link_of(links) != FS_LINK_BAD)
            extents_add(&mender->surplus, links.start, links.count);
        if (fs_is_cluster(&mender->tree->geometry, fs_link_of(links)))
            extents_add(&mender->led_to, fs_link_of(links), links.count);
    }
    EXTENTS_ALL (owned, &mender->tree->owners)
        extents_remove(&mender->surplus, owned.start, owned.count);
    EXTENTS_ALL (own, &mender->tree->reserved)
        extents_remove(&mender->surplus, own.start, own.count);
}

int mender_end(struct mender *mender, int error)
{
    if (!error)
        fs_history_conclude(mender->tree, &mender->table);
    extents_clear(&mender->surplus);
    extents_clear(&mender->led_to);
    extents_clear(&mender->table);
    ARRAY_FREE(&mender->orphans);
    return error;
}
