#include "ftl/view/receipts.h"

#include <fnmatch.h>
#include <xxhash.h>

/* A value holds the content's hash, 16 more bits of the path's, and whether it is confirmed. */
#define CONTENT_SHIFT 17
#define PATH_MASK UINT64_C(0x1FFFE)
#define CONFIRMED UINT64_C(1)

/* Past this many in one publish, replaced entries go without receipts. */
#define MOST_LAPSING 65536U

/* Likewise for namesakes, since each search looks at every node. */
#define MOST_SEARCHES 256U

static uint32_t key_of(uint64_t path)
{
    return 1 + (uint32_t)(path >> 32) % (EXTENTS_END - 1);
}

static uint64_t value_of(struct receipt receipt)
{
    return receipt.content << CONTENT_SHIFT | (receipt.path & PATH_MASK);
}

uint64_t receipt_path(const struct fs_tree *tree, const struct fs_node *node, uint64_t parent_path)
{
    char name[FS_NAME_BYTES];

    fs_tree_name(tree, node, name);
    return XXH3_64bits_withSeed(name, strlen(name), parent_path);
}

static uint64_t mix(uint64_t hash, uint64_t number)
{
    uint8_t bytes[8];

    store64(bytes, number);
    return XXH3_64bits_withSeed(bytes, sizeof bytes, hash);
}

uint64_t receipt_content(const struct fs_tree *tree, const struct fs_node *node,
                         uint64_t size_bytes, const struct extents *places)
{
    if (node->directory)
        return 0;
    uint64_t hash = mix(fs_listing_hash(tree, node), size_bytes);
    EXTENTS_EACH (run, places, 0, (uint32_t)divide_up(size_bytes, SECTOR_BYTES))
        hash = mix(mix(hash, extent_tagged(run.start, run.count)), run.value);
    return hash >> CONTENT_SHIFT;
}

struct receipt receipt_without_path(uint64_t content)
{
    return (struct receipt){mix(0, content), content};
}

void receipt_add_places(struct extents *places, const struct fs_geometry *geometry,
                        const struct extents *clusters)
{
    EXTENTS_ALL (run, clusters)
        extents_set(places, run.start * geometry->cluster_sectors,
                    run.count * geometry->cluster_sectors,
                    fs_cluster_sector(geometry, (uint32_t)run.value));
}

struct listed receipt_list(const struct fs_tree *tree, const struct fs_node *node,
                           const uint64_t *path, uint64_t size_bytes, const struct extents *places)
{
    uint64_t content = receipt_content(tree, node, size_bytes, places);
    struct listed listed = {path ? (struct receipt){*path, content} : receipt_without_path(content),
                            0};
    uint64_t first = 0;

    if (node->directory)
        return listed;
    if (size_bytes > 0)
        extents_get(places, 0, &first);
    listed.entry =
        mix(mix(mix(path ? *path : 0, fs_listing_hash(tree, node)), size_bytes), first) >>
        CONTENT_SHIFT;
    return listed;
}

bool receipt_is_stand_in(const struct fs_tree *card_tree, const struct fs_node *node)
{
    char name[FS_NAME_BYTES];

    if (!node->directory || node->parent != FS_ROOT_ID)
        return false;
    fs_tree_name(card_tree, node, name);
    return fnmatch("N[0-9][0-9][0-9][0-9][0-9][0-9][0-9].NEW", name, 0) == 0;
}

static void visit_files(const struct fs_tree *tree, const struct fs_node *parent,
                        const uint64_t *parent_path, receipt_visitor *visit, void *context)
{
    FS_EACH_CHILD (node, tree, parent) {
        uint64_t path = parent_path ? receipt_path(tree, node, *parent_path) : 0;
        struct extents places = {0};
        if (receipt_is_stand_in(tree, node))
            visit_files(tree, node, NULL, visit, context);
        if (node->directory) {
            visit_files(tree, node, parent_path ? &path : NULL, visit, context);
            continue;
        }
        receipt_add_places(&places, &tree->geometry, &node->chain);
        visit(context, node,
              receipt_list(tree, node, parent_path ? &path : NULL, node->size_bytes, &places));
        extents_clear(&places);
    }
}

void receipt_each_file(const struct fs_tree *card_tree, receipt_visitor *visit, void *context)
{
    if (card_tree && !card_tree->trouble)
        visit_files(card_tree, fs_tree_node(card_tree, FS_ROOT_ID), &(uint64_t){0}, visit, context);
}

static void inherit_file(void *context, const struct fs_node *file, struct listed listed)
{
    (void)file;
    ARRAY_PUSH(&((struct receipts *)context)->inherited, listed);
}

void receipts_inherit(struct receipts *receipts, const struct fs_tree *card_tree)
{
    receipts->inherited.count = 0;
    receipt_each_file(card_tree, inherit_file, receipts);
}

static void remove_key(struct receipts *receipts, uint32_t key)
{
    extents_remove(&receipts->given, key, 1);
    extents_remove(&receipts->pending, key, 1);
    extents_add(&receipts->unsaved, key, 1);
}

/* Gives a file's content a receipt without a path. Returns its key, or 0 if none was added. */
static uint32_t copy_without_path(struct receipts *receipts, uint32_t key)
{
    uint64_t value;

    if (!extents_get(&receipts->given, key, &value) || value >> CONTENT_SHIFT == 0)
        return 0;
    struct receipt copy = receipt_without_path(value >> CONTENT_SHIFT);
    if (extents_overlap(&receipts->given, key_of(copy.path), 1))
        return 0;
    extents_set(&receipts->given, key_of(copy.path), 1, value_of(copy));
    extents_add(&receipts->unsaved, key_of(copy.path), 1);
    return key_of(copy.path);
}

/* Until the publish is over the card may still have the version before, which is ours too. */
static void supersede(struct receipts *receipts, uint32_t key)
{
    uint32_t copy = copy_without_path(receipts, key);

    extents_add(&receipts->lapsing, copy, copy != 0);
}

/* Linux can write a new entry before it erases the old one of that name, so both are shown. */
static void displace_namesake(struct receipts *receipts, uint32_t key)
{
    if (receipts->searches++ >= MOST_SEARCHES)
        return;
    ARRAY_EACH (holder, &receipts->holders) {
        uint32_t copy = holder->key == key ? copy_without_path(receipts, key) : 0;
        if (copy)
            holder->key = copy;
    }
}

/* An earlier run may have given the same receipt. */
static void replace_entry(struct receipts *receipts, uint64_t entry)
{
    struct receipt former = receipt_without_path(entry);
    uint32_t key = key_of(former.path);

    if (!entry || receipts->lapsing.keys >= MOST_LAPSING ||
        (extents_overlap(&receipts->given, key, 1) &&
         receipts_find(receipts, former) == RECEIPT_NONE))
        return;
    extents_set(&receipts->given, key, 1, value_of(former));
    extents_add(&receipts->lapsing, key, 1);
    extents_add(&receipts->unsaved, key, 1);
}

bool receipts_withdraw(struct receipts *receipts, uint32_t id)
{
    if (id >= receipts->holders.count || !receipts->holders.items[id].key)
        return false;
    struct holder *holder = &receipts->holders.items[id];
    replace_entry(receipts, holder->entry);
    /* Another node may have taken its path in this publish. */
    if (!extents_overlap(&receipts->claimed, holder->key, 1)) {
        supersede(receipts, holder->key);
        remove_key(receipts, holder->key);
    }
    *holder = (struct holder){0};
    return true;
}

bool receipts_give(struct receipts *receipts, uint32_t id, struct listed listed, uint32_t most)
{
    struct receipt receipt = listed.receipt;
    uint32_t key = key_of(receipt.path);

    while (receipts->holders.count <= id)
        ARRAY_PUSH(&receipts->holders, (struct holder){0});
    struct holder *holder = &receipts->holders.items[id];
    bool has_moved = holder->key != key;
    if (has_moved)
        receipts_withdraw(receipts, id);
    if (receipts->given.keys >= most + receipts->lapsing.keys &&
        !extents_overlap(&receipts->given, key, 1))
        return has_moved;
    if (has_moved && extents_overlap(&receipts->given, key, 1) &&
        receipts_find(receipts, receipt) == RECEIPT_NONE)
        displace_namesake(receipts, key);
    uint64_t former_entry = holder->entry;
    *holder = (struct holder){key, listed.entry};
    extents_add(&receipts->claimed, key, 1);
    if (receipts_find(receipts, receipt) == RECEIPT_CONFIRMED)
        return has_moved;
    replace_entry(receipts, former_entry);
    supersede(receipts, key);
    extents_remove(&receipts->lapsing, key, 1);
    extents_set(&receipts->given, key, 1, value_of(receipt));
    extents_add(&receipts->pending, key, 1);
    extents_add(&receipts->unsaved, key, 1);
    return has_moved;
}

void receipts_forget_nodes(struct receipts *receipts)
{
    ARRAY_FREE(&receipts->holders);
}

void receipts_drop_others(struct receipts *receipts)
{
    struct extents others = {0};

    extents_merge(&others, &receipts->given);
    EXTENTS_ALL (run, &receipts->lapsing)
        extents_remove(&others, run.start, run.count);
    ARRAY_EACH (holder, &receipts->holders)
        extents_remove(&others, holder->key, 1);
    EXTENTS_ALL (run, &others)
        for (uint32_t i = 0; i < run.count; i++)
            remove_key(receipts, run.start + i);
    extents_clear(&others);
    ARRAY_EACH (listed, &receipts->inherited)
        if (receipts_find(receipts, listed->receipt) == RECEIPT_NONE)
            replace_entry(receipts, listed->entry);
    ARRAY_FREE(&receipts->inherited);
}

void receipts_confirm(struct receipts *receipts)
{
    uint64_t value;

    EXTENTS_ALL (run, &receipts->lapsing)
        extents_remove(&receipts->given, run.start, run.count);
    extents_merge(&receipts->unsaved, &receipts->lapsing);
    extents_clear(&receipts->lapsing);
    extents_clear(&receipts->claimed);
    receipts->searches = 0;
    EXTENTS_ALL (run, &receipts->pending)
        for (uint32_t key = run.start; key < extent_end(run); key++)
            if (extents_get(&receipts->given, key, &value))
                extents_set(&receipts->given, key, 1, value | CONFIRMED);
    receipts->has_news |= receipts->pending.count > 0;
    extents_merge(&receipts->unsaved, &receipts->pending);
    extents_clear(&receipts->pending);
}

static enum receipt_state find(const struct receipts *receipts, struct receipt receipt,
                               uint64_t mask)
{
    uint64_t value;

    if (!extents_get(&receipts->given, key_of(receipt.path), &value) ||
        ((value ^ value_of(receipt)) & mask))
        return RECEIPT_NONE;
    return value & CONFIRMED ? RECEIPT_CONFIRMED : RECEIPT_GIVEN;
}

enum receipt_state receipts_find(const struct receipts *receipts, struct receipt receipt)
{
    return find(receipts, receipt, ~CONFIRMED);
}

enum receipt_state receipts_find_path(const struct receipts *receipts, uint64_t path)
{
    return find(receipts, (struct receipt){.path = path}, PATH_MASK);
}

bool receipts_is_replaced(const struct receipts *receipts, struct listed listed)
{
    enum receipt_state path = receipts_find_path(receipts, listed.receipt.path);

    if (receipts_find(receipts, receipt_without_path(listed.entry)) != RECEIPT_NONE &&
        path != RECEIPT_CONFIRMED)
        return true;
    return path != RECEIPT_NONE &&
           receipts_find(receipts, receipt_without_path(listed.receipt.content)) != RECEIPT_NONE;
}

void receipts_pick(const struct receipts *receipts, struct receipt receipt, bool is_picked,
                   struct extents *keys)
{
    if (receipts_find(receipts, receipt) == RECEIPT_NONE)
        return;
    if (is_picked)
        extents_add(keys, key_of(receipt.path), 1);
    else
        extents_remove(keys, key_of(receipt.path), 1);
}

void receipts_strip_paths(struct receipts *receipts, const struct extents *keys)
{
    EXTENTS_ALL (run, keys)
        for (uint32_t key = run.start; key < extent_end(run); key++) {
            copy_without_path(receipts, key);
            remove_key(receipts, key);
        }
}

int receipt_compare_hashes(const void *a, const void *b)
{
    uint64_t first = *(const uint64_t *)a;
    uint64_t second = *(const uint64_t *)b;

    return (first > second) - (first < second);
}

uint64_t *receipts_list_contents(const struct receipts *receipts)
{
    uint64_t *contents = memory_zeroed((size_t)receipts->given.keys + 1, sizeof *contents);
    size_t count = 0;

    EXTENTS_ALL (run, &receipts->given)
        for (uint32_t i = 0; i < run.count; i++)
            contents[count++] = (run.value + i) >> CONTENT_SHIFT;
    qsort(contents, count, sizeof *contents, receipt_compare_hashes);
    return contents;
}

void receipts_encode(const struct receipts *receipts, struct encoder *encoder, bool is_snapshot)
{
    encode_changes(encoder, &receipts->given, &receipts->unsaved, is_snapshot);
}

/* Only chance makes neighbours of two, so a long run would only make loops long. */
void receipts_decode(struct receipts *receipts, struct decoder *decoder)
{
    decode_changes(decoder, &receipts->given, EXTENTS_END);
    decoder->failed |= receipts->given.keys > 2 * FS_MAX_NODES;
}

void receipts_note_saved(struct receipts *receipts)
{
    extents_clear(&receipts->unsaved);
    receipts->has_news = false;
}

void receipts_free(struct receipts *receipts)
{
    extents_clear(&receipts->given);
    extents_clear(&receipts->unsaved);
    extents_clear(&receipts->pending);
    extents_clear(&receipts->lapsing);
    extents_clear(&receipts->claimed);
    ARRAY_FREE(&receipts->inherited);
    ARRAY_FREE(&receipts->holders);
}
