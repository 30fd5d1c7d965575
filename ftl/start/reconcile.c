#include "ftl/start/reconcile.h"

#include <ctype.h>
#include <stdio.h>
#include <xxhash.h>

#define COMPARE_SECTORS 256U

/* What is known of a node of the old volume or of the card, as they were found. */
struct standing {
    struct receipt receipt;
    bool is_shared;       /* the other side has the same */
    bool is_as_shown;     /* this side has left it alone */
    uint32_t counterpart; /* of the old volume's directory: the model's id, once it is needed */
};

struct reconciling {
    struct outcome *outcome;
    struct old_volume *old;
    struct fs_tree *model;
    struct standing *ours;   /* by the old volume's id */
    struct standing *theirs; /* by the model's id, below `found` */
    uint32_t found;
    uint64_t *shown_contents;
    struct extents names; /* a hash table, of a parent and a name to the model's id */
};

/* Names. */

static uint32_t hash_name(uint32_t parent, const char *name)
{
    char folded[FS_NAME_BYTES];
    size_t length = 0;

    for (; name[length]; length++)
        folded[length] =
            (char)((uint8_t)name[length] < 0x80 ? toupper(name[length]) : name[length]);
    return (uint32_t)XXH3_64bits_withSeed(folded, length, parent) >> 1;
}

static void index_name(struct reconciling *work, const struct fs_node *node)
{
    char name[FS_NAME_BYTES];

    fs_tree_name(work->model, node, name);
    uint32_t key = hash_name(node->parent, name);
    while (extents_overlap(&work->names, key, 1))
        key++;
    extents_set(&work->names, key, 1, node->id);
}

static struct fs_node *look_up(const struct reconciling *work, const struct fs_node *parent,
                               const char *name)
{
    char other[FS_NAME_BYTES];
    uint64_t id;

    for (uint32_t key = hash_name(parent->id, name); extents_get(&work->names, key, &id); key++) {
        struct fs_node *node = fs_tree_node(work->model, (uint32_t)id);
        if (node->parent != parent->id)
            continue;
        fs_tree_name(work->model, node, other);
        if (strcasecmp(name, other) == 0)
            return node;
    }
    return NULL;
}

/* "CLIP.MP4" becomes "CLIP (recovered).MP4", or "CLIP (recovered 2).MP4" if that is taken. */
static void find_free_name(const struct reconciling *work, const struct fs_node *parent,
                           const char *name, char result[FS_NAME_BYTES])
{
    enum {
        MOST_STEM_BYTES = 200,
        MOST_EXTENSION_BYTES = 16
    };
    const char *dot = strrchr(name, '.');
    const char *extension = dot && dot > name && strlen(dot) <= MOST_EXTENSION_BYTES ? dot : "";
    int stem = (int)min64(strlen(name) - strlen(extension), MOST_STEM_BYTES);

    while (((uint8_t)name[stem] & 0xC0) == 0x80)
        stem--;
    (void)snprintf(result, FS_NAME_BYTES, "%.*s (recovered)%s", stem, name, extension);
    for (unsigned number = 2; look_up(work, parent, result); number++)
        (void)snprintf(result, FS_NAME_BYTES, "%.*s (recovered %u)%s", stem, name, number,
                       extension);
}

/* Evidence. */

/* Whether a PC could see what has a receipt in this state. */
static bool was_seen(const struct reconciling *work, enum receipt_state state)
{
    return state == RECEIPT_CONFIRMED || (state == RECEIPT_GIVEN && work->old->was_stopped);
}

/* Whether a file of the card is one that a cut kept a publish from replacing. */
static bool is_replaced(const struct reconciling *work, const struct fs_node *theirs,
                        bool lacks_path)
{
    const struct old_volume *old = work->old;
    const uint64_t *path = lacks_path ? NULL : &work->theirs[theirs->id].receipt.path;
    uint64_t head;

    if (theirs->directory || old->was_stopped)
        return false;
    if (extents_get(&theirs->chain, 0, &head))
        return extents_overlap(&old->replaced, (uint32_t)head, 1);
    return receipts_is_replaced(&old->receipts,
                                receipt_list(work->model, theirs, path, 0, &theirs->chain));
}

static void survey_card(struct reconciling *work, const struct fs_node *parent, bool is_pathless)
{
    FS_EACH_CHILD (node, work->model, parent) {
        struct standing *standing = &work->theirs[node->id];
        struct extents places = {0};
        receipt_add_places(&places, &work->model->geometry, &node->chain);
        standing->receipt =
            (struct receipt){receipt_path(work->model, node, work->theirs[parent->id].receipt.path),
                             receipt_content(work->model, node, node->size_bytes, &places)};
        extents_clear(&places);
        bool lacks_path = is_pathless || receipt_is_stand_in(work->model, node);
        standing->is_as_shown =
            receipts_find(&work->old->receipts, standing->receipt) != RECEIPT_NONE ||
            is_replaced(work, node, lacks_path);
        if (lacks_path && !standing->is_as_shown)
            standing->is_as_shown =
                node->directory ||
                receipts_find(&work->old->receipts,
                              receipt_without_path(standing->receipt.content)) != RECEIPT_NONE;
        index_name(work, node);
        survey_card(work, node, lacks_path);
    }
}

static bool is_same(struct receipt a, struct receipt b)
{
    return a.path == b.path && a.content == b.content;
}

/* Names that read alike may still differ, so the likely node is only tried first. */
static struct fs_node *find_same(const struct reconciling *work, const struct fs_node *parent,
                                 const struct fs_node *ours)
{
    struct receipt receipt = work->ours[ours->id].receipt;
    char name[FS_NAME_BYTES];

    fs_tree_name(work->old->tree, ours, name);
    struct fs_node *likely = parent ? look_up(work, parent, name) : NULL;
    if (!likely || is_same(work->theirs[likely->id].receipt, receipt))
        return likely;
    FS_EACH_CHILD (node, work->model, parent)
        if (is_same(work->theirs[node->id].receipt, receipt))
            return node;
    return NULL;
}

/* `theirs` is the card's directory of the same path, or null. */
static void survey_volume(struct reconciling *work, const struct fs_node *parent,
                          const struct fs_node *theirs)
{
    const struct fs_tree *tree = work->old->tree;

    FS_EACH_CHILD (node, tree, parent) {
        struct standing *standing = &work->ours[node->id];
        struct old_places places;
        old_volume_locate(work->old, node, &places);
        standing->receipt = (struct receipt){
            receipt_path(tree, node, work->ours[parent->id].receipt.path),
            receipt_content(tree, node, fs_file_bytes(tree, node), &places.current)};
        bool has_news = places.has_news && !node->directory;
        old_places_clear(&places);
        standing->is_as_shown =
            !has_news && !work->old->was_shown_damaged &&
            was_seen(work, receipts_find(&work->old->receipts, standing->receipt));
        const struct fs_node *same = has_news ? NULL : find_same(work, theirs, node);
        if (same && !work->theirs[same->id].is_shared) {
            standing->is_shared = work->theirs[same->id].is_shared = true;
            standing->counterpart = same->id;
        }
        survey_volume(work, node, same);
    }
}

/* Whether the PC has left a file's content alone, under whatever name. */
static bool is_pristine(const struct reconciling *work, const struct fs_node *theirs)
{
    return !theirs->directory &&
           bsearch(&work->theirs[theirs->id].receipt.content, work->shown_contents,
                   work->old->receipts.given.keys, sizeof(uint64_t), receipt_compare_hashes);
}

/* What the card's tree has where something of the old volume lies. */
struct overlap {
    struct fs_node *twin; /* a file with the same sector at the same offset */
    bool is_overwritten;  /* the PC has put something else there */
};

static struct overlap find_overlap(const struct reconciling *work, const struct extents *places,
                                   bool is_file)
{
    struct overlap overlap = {0};
    struct fs_span span;

    EXTENTS_ALL (place, places)
        for (uint32_t done = 0; done < place.count; done += span.count) {
            span = fs_tree_span(work->model, (uint32_t)place.value + done,
                                (uint32_t)place.value + place.count);
            if (!span.node ||
                (!span.node->directory && sector_offset(span.node_sector) >= span.node->size_bytes))
                continue;
            if (is_file && !span.node->directory && span.node_sector == place.start + done)
                overlap.twin = overlap.twin ? overlap.twin : span.node;
            else
                overlap.is_overwritten |= !is_pristine(work, span.node);
        }
    return overlap;
}

/* Whether the shorter file is the beginning of the longer. Sectors in one place are not read. */
static int compare(struct reconciling *work, const struct fs_node *ours,
                   const struct old_places *places, const struct fs_node *theirs, bool *agree)
{
    uint64_t bytes = min64(fs_file_bytes(work->old->tree, ours), theirs->size_bytes);
    uint8_t *buffers = memory_resize(NULL, 2, sector_bytes(COMPARE_SECTORS));
    uint8_t *second = buffers + sector_bytes(COMPARE_SECTORS);
    struct extent runs[3];
    int error = 0;

    *agree = true;
    for (uint32_t at = 0, count; sector_offset(at) < bytes && *agree && !error; at += count) {
        bool is_placed = extents_at(&places->current, at, EXTENTS_END, &runs[2]);
        *agree = fs_tree_locate(work->old->tree, ours, at, &runs[0]) &&
                 fs_tree_locate(work->model, theirs, at, &runs[1]);
        if (!*agree)
            break;
        count = min32(min32(runs[0].count, runs[1].count), min32(runs[2].count, COMPARE_SECTORS));
        if (is_placed && runs[2].value == runs[1].start)
            continue;
        error = old_volume_read(work->old, buffers, runs[0].start, count);
        if (!error)
            error = source_read(&work->model->source, second, runs[1].start, count);
        size_t length = (size_t)min64(sector_bytes(count), bytes - sector_offset(at));
        *agree = !error && memcmp(buffers, second, length) == 0;
    }
    free(buffers);
    return error;
}

/* Changes. */

static void tell(const struct reconciling *work, const struct fs_node *ours, const char *what,
                 const char *detail)
{
    char path[1024];

    fs_tree_path(work->old->tree, ours, path, sizeof path);
    report_notice(&work->old->store.report, "%s: %s: %s%s", work->old->store.card.name, path, what,
                  detail);
}

/* Under `name`, or its own if that is null; or beside the node that has that name. */
static struct fs_node *graft(struct reconciling *work, const struct fs_node *ours,
                             struct fs_node *parent, const char *name)
{
    struct fs_ids *origins = &work->outcome->origins;
    char own[FS_NAME_BYTES];
    char other[FS_NAME_BYTES];

    fs_tree_name(work->old->tree, ours, own);
    if (look_up(work, parent, name ? name : own)) {
        find_free_name(work, parent, name ? name : own, other);
        tell(work, ours, "a PC has changed it too, so the volume's is kept as ", other);
        name = other;
    }
    struct fs_node *copy = fs_graft(work->model, parent, work->old->tree, ours, name);
    if (!copy)
        return NULL;
    while (origins->count <= copy->id)
        ARRAY_PUSH(origins, 0);
    origins->items[copy->id] = ours->id;
    index_name(work, copy);
    work->outcome->brought += !ours->directory;
    return copy;
}

/* The model's directory for one of the old volume's. Null if the model is in trouble. */
static struct fs_node *provide_directory(struct reconciling *work, const struct fs_node *ours)
{
    struct standing *standing = &work->ours[ours->id];
    char name[FS_NAME_BYTES];

    if (standing->counterpart)
        return fs_tree_node(work->model, standing->counterpart);
    struct fs_node *parent = provide_directory(work, fs_tree_node(work->old->tree, ours->parent));
    if (!parent)
        return NULL;
    fs_tree_name(work->old->tree, ours, name);
    struct fs_node *directory = look_up(work, parent, name);
    if (!fs_is_directory(directory))
        directory = graft(work, ours, parent, NULL);
    standing->counterpart = directory ? directory->id : 0;
    return directory;
}

/* Returns whether it is gone. What the volume has in its place comes later. */
static bool drop_outdated(struct reconciling *work, struct fs_node *node)
{
    const struct standing *standing = &work->theirs[node->id];
    bool is_empty = true;

    FS_EACH_CHILD (child, work->model, node)
        is_empty &= drop_outdated(work, child);
    if (!is_empty || !standing->is_as_shown || standing->is_shared)
        return false;
    fs_prune(work->model, node);
    return true;
}

/* The card has the file as we showed it, under a name that is not the one in its receipt. */
static void replace_renamed(struct reconciling *work, const struct fs_node *ours,
                            struct fs_node *twin)
{
    struct fs_node *parent = fs_tree_node(work->model, twin->parent);
    bool pc_has_named =
        was_seen(work, receipts_find_path(&work->old->receipts, work->ours[ours->id].receipt.path));
    char name[FS_NAME_BYTES];

    fs_tree_name(work->model, twin, name);
    fs_prune(work->model, twin);
    if (!pc_has_named)
        parent = provide_directory(work, fs_tree_node(work->old->tree, ours->parent));
    if (parent)
        graft(work, ours, parent, pc_has_named ? name : NULL);
}

/* The PC's file of the same name, or null. */
static struct fs_node *find_rival(const struct reconciling *work, const struct fs_node *parent,
                                  const struct fs_node *ours)
{
    char name[FS_NAME_BYTES];

    fs_tree_name(work->old->tree, ours, name);
    struct fs_node *rival = look_up(work, parent, name);
    return fs_is_file(rival) && rival->id < work->found && !work->theirs[rival->id].is_shared
               ? rival
               : NULL;
}

static int add_file(struct reconciling *work, const struct fs_node *ours,
                    const struct old_places *places)
{
    struct fs_node *parent = provide_directory(work, fs_tree_node(work->old->tree, ours->parent));
    struct fs_node *rival = parent ? find_rival(work, parent, ours) : NULL;
    struct overlap overlap = find_overlap(work, &places->current, true);
    struct fs_node *other = rival ? rival : overlap.twin;
    bool agree = false;
    int error = other ? compare(work, ours, places, other, &agree) : 0;

    if (error || !parent)
        return error;
    if (agree && other->size_bytes >= fs_file_bytes(work->old->tree, ours)) {
        if (!rival)
            tell(work, ours, "a PC has renamed it, or written over it", "");
        return 0;
    }
    if (overlap.is_overwritten || (overlap.twin && overlap.twin != rival))
        tell(work, ours, "a PC may have written over a part of it", "");
    if (agree && rival)
        fs_prune(work->model, rival);
    graft(work, ours, parent, NULL);
    return 0;
}

static int bring_file(struct reconciling *work, const struct fs_node *ours)
{
    struct old_places places;
    int error = 0;

    old_volume_locate(work->old, ours, &places);
    struct fs_node *twin = find_overlap(work, &places.mapped, true).twin;
    if (twin && !work->outcome->is_partial && is_pristine(work, twin) &&
        !work->theirs[twin->id].is_shared)
        replace_renamed(work, ours, twin);
    else
        error = add_file(work, ours, &places);
    EXTENTS_ALL (place, &places.mapped)
        extents_add(&work->outcome->needed, (uint32_t)place.value, place.count);
    old_places_clear(&places);
    return error;
}

static int bring_changes(struct reconciling *work, const struct fs_node *parent)
{
    int error = 0;

    FS_EACH_CHILD (node, work->old->tree, parent) {
        const struct standing *standing = &work->ours[node->id];
        bool has_changed = !standing->is_shared && !standing->is_as_shown;
        if (error || work->model->trouble)
            return error;
        if (has_changed && node->directory)
            provide_directory(work, node);
        error =
            has_changed && !node->directory ? bring_file(work, node) : bring_changes(work, node);
    }
    return error;
}

int reconcile(struct old_volume *old, struct fs_tree *model, struct outcome *outcome)
{
    struct fs_node *root = fs_tree_node(model, FS_ROOT_ID);
    struct reconciling work = {
        .outcome = outcome,
        .old = old,
        .model = model,
        .ours = memory_zeroed(old->tree->nodes.count + FS_ROOT_ID + 1, sizeof *work.ours),
        .theirs = memory_zeroed(model->nodes.count, sizeof *work.theirs),
        .found = (uint32_t)model->nodes.count,
        .shown_contents = receipts_list_contents(&old->receipts),
    };
    int error = 0;

    survey_card(&work, root, false);
    outcome->has_failed = old->tree->trouble;
    outcome->is_partial = find_overlap(&work, &old->unvouched, false).is_overwritten;
    if (!outcome->has_failed) {
        work.ours[FS_ROOT_ID].counterpart = FS_ROOT_ID;
        survey_volume(&work, fs_tree_node(old->tree, FS_ROOT_ID), root);
        if (!outcome->is_partial)
            drop_outdated(&work, root);
        error = bring_changes(&work, fs_tree_node(old->tree, FS_ROOT_ID));
    }
    extents_clear(&work.names);
    free(work.shown_contents);
    free(work.theirs);
    free(work.ours);
    return error;
}
