#include "ftl/omissions.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#define PATIENCE_MS 10000U
#define PATH_BYTES 200

enum omission {
    OMITS_ALL = 1,
    OMITS_PARTITIONS = 2,
    OMITS_ODD_ENTRIES = 4,
    OMITS_DIRECTORIES = 8,
};

/* An inspection publishes nothing, so it takes the word of the last clean stop. */
static bool lacks_room(const struct engine *engine)
{
    const struct superblock *superblock = &engine->checkpoint.superblock;

    return engine->view.lacks_room ||
           (engine->options.purpose == FTL_INSPECT && superblock->state == SUPERBLOCK_CLEAN &&
            !superblock->is_all_files && !engine->watch.has_other_partitions &&
            !view_is_stale(&engine->view));
}

static unsigned find_omissions(struct engine *engine)
{
    const struct watch *watch = &engine->watch;

    if (!watch->tree) {
        struct store_level level = store_level(&engine->store);
        return level.mapped_sectors || level.staged_sectors ? OMITS_ALL : 0;
    }
    return (watch->has_other_partitions ? OMITS_PARTITIONS : 0U) |
           (watch->tree->odd_entries ? OMITS_ODD_ENTRIES : 0U) |
           (lacks_room(engine) ? OMITS_DIRECTORIES : 0U);
}

__attribute__((format(printf, 2, 3))) static void add(char *text, const char *format, ...)
{
    size_t used = strlen(text);
    va_list arguments;

    if (used > 0 && used + 2 < FTL_OMISSIONS_BYTES)
        used = (size_t)(stpcpy(text + used, "; ") - text);
    va_start(arguments, format);
    (void)vsnprintf(text + used, FTL_OMISSIONS_BYTES - used, format, arguments);
    va_end(arguments);
}

static void add_odd_entries(const struct fs_tree *tree, char *text)
{
    char path[PATH_BYTES];

    ARRAY_EACH (node, &tree->nodes) {
        if (!fs_is_directory(*node) || (*node)->directory->odd.keys == 0)
            continue;
        fs_tree_path(tree, *node, path, sizeof path);
        add(text, "%" PRIu32 " directory entries in %s%s, since they make no sense",
            tree->odd_entries, path,
            (*node)->directory->odd.keys < tree->odd_entries ? " and elsewhere" : "");
        return;
    }
}

void omissions_describe(struct engine *engine, char text[FTL_OMISSIONS_BYTES])
{
    unsigned omissions = find_omissions(engine);

    text[0] = '\0';
    if (omissions & OMITS_ALL)
        add(text, "all that the volume holds, since %s", engine->watch.opaque_reason);
    if (omissions & OMITS_PARTITIONS)
        add(text, "the volume's other partitions, since it shows only one");
    if (omissions & OMITS_DIRECTORIES)
        add(text, "some directories, since it has no room for their copies");
    if (omissions & OMITS_ODD_ENTRIES)
        add_odd_entries(engine->watch.tree, text);
}

void omissions_report(struct engine *engine, bool is_last)
{
    struct omissions *known = &engine->omissions;
    unsigned omissions = find_omissions(engine);
    uint64_t now = store_now(&engine->store);
    char text[FTL_OMISSIONS_BYTES];

    if (omissions != known->found)
        *known = (struct omissions){omissions, known->reported, now};
    if (omissions == known->reported || (!is_last && now < known->found_ms + PATIENCE_MS))
        return;
    known->reported = omissions;
    omissions_describe(engine, text);
    if (omissions)
        report_notice(&engine->options.report, "%s: the bare card leaves out %s",
                      engine->store.card.name, text);
    else
        report_notice(&engine->options.report, "%s: the bare card shows the whole volume again",
                      engine->store.card.name);
}
