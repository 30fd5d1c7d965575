/* Directories and chains: whatever the model has followed, mending leaves a sound volume. */
#include "fs/disk.h"
#include "tests/fuzz/specimen.h"
#include "tests/support/fields.h"
#include "tests/support/messages.h"

static struct fs_tree *open_tree(struct sparse *bytes)
{
    struct sector_source source = specimen_source(bytes);
    struct fs_disk disk;
    struct fs_tree *tree;
    MUST(fs_disk_read(&source, 0, &disk));
    MUST(fs_open(&tree, &source, &disk.chosen.geometry));
    return tree;
}

/* As a restart does. */
static struct fs_tree *reopen(struct fs_tree *tree, struct sparse *bytes, uint32_t now_seconds)
{
    struct encoder history = {0};
    fs_history_save(tree, &history);
    fs_tree_close(tree);
    tree = open_tree(bytes);
    if (!tree->trouble)
        fs_history_load(tree, (struct decoder){history.items, history.count, false}, now_seconds);
    ARRAY_FREE(&history);
    return tree;
}

static int read_edited(void *context, void *buffer, size_t length_bytes, uint64_t offset)
{
    return source_read(context, buffer, (uint32_t)(offset / SECTOR_BYTES),
                       (uint32_t)(length_bytes / SECTOR_BYTES));
}

/* Repair keeps a slot that makes no sense, and the auditor would take it for a file. */
static void delete_odd_slots(const struct fs_tree *tree, const struct fs_node *node,
                             struct edits *edits)
{
    struct sector_source edited = edits_source(edits);
    uint32_t cluster_slots = tree->geometry.cluster_sectors * FS_SECTOR_SLOTS;

    EXTENTS_ALL (run, &node->directory->odd)
        for (uint32_t index = run.start; index < extent_end(run); index++) {
            struct fs_slot slots[FS_SECTOR_SLOTS];
            struct fs_slot old[FS_SECTOR_SLOTS];
            uint8_t *slot = slots[index % FS_SECTOR_SLOTS].bytes;
            uint64_t cluster;
            if (!extents_get(&node->chain, index / cluster_slots, &cluster))
                return;
            uint32_t sector = fs_cluster_sector(&tree->geometry, (uint32_t)cluster) +
                              index % cluster_slots / FS_SECTOR_SLOTS;
            MUST(source_read(&edited, slots, sector, 1));
            MUST(source_read(&edits->base, old, sector, 1));
            if (slot[0] != 0 && memcmp(slot, &old[index % FS_SECTOR_SLOTS], FS_SLOT_BYTES) == 0)
                slot[0] = DIRENT_DELETED;
            edits_write(edits, slots, sector, 1);
        }
}

static void mend(struct fs_tree *tree, enum fs_surplus surplus)
{
    struct messages messages = {0};
    struct fs_mending mending = {
        .surplus = surplus, .report = messages_report(&messages), .subject = "volume"};
    /* No interrupted write changes exFAT's up-case table or seals a wrong hash, so those stay. */
    unsigned allowed = FLAW_BIT(FLAW_UPCASE);

    MUST(tree->format->mend(tree, &mending));
    /* It has found the volume opaque, and must leave it so. */
    if (tree->trouble) {
        assert(mending.guess[0] && mending.edits.written.count + mending.edits.zeroed.count == 0);
        return;
    }
    ARRAY_EACH (node, &tree->nodes)
        if (fs_is_directory(*node))
            delete_odd_slots(tree, *node, &mending.edits);
    /* Data that has no name stays a lost chain if there is no room to list it. */
    if (mending.lacks_room)
        allowed |= FLAW_BIT(FLAW_LOST_CHAIN);
    struct sector_source edited = edits_source(&mending.edits);
    specimen_expect_sound(&(struct disk){.read = read_edited,
                                         .context = &edited,
                                         .size_bytes = sector_offset(edited.sectors)},
                          allowed);
    edits_free(&mending.edits);
}

const unsigned usual_inputs = 10000;

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct input input = {data, size};
    const struct specimen *specimen = specimen_pick(&input);
    enum fs_surplus surplus = input_below(&input, FS_SURPLUS_DROP + 1);
    struct sparse bytes;
    sparse_clone(&bytes, &specimen->bytes);
    struct disk disk = sparse_disk(&bytes);
    struct fs_tree *tree = open_tree(&bytes);
    for (uint32_t now_seconds = 0; input.left_bytes && !tree->trouble; now_seconds++) {
        uint64_t offset = input_poke(&input, &disk, &specimen->metadata);
        fs_tree_note(tree, (uint32_t)(offset / SECTOR_BYTES), 1, false);
        uint32_t then = input_below(&input, 16);
        if (then >= 8) {
            MUST(fs_tree_follow(tree, now_seconds));
            if (!tree->trouble)
                fs_tree_acknowledge(tree);
        }
        if (then == 15 && !tree->trouble)
            tree = reopen(tree, &bytes, now_seconds);
    }
    if (!tree->trouble)
        MUST(fs_tree_follow(tree, 1000));
    if (!tree->trouble)
        mend(tree, surplus);
    fs_tree_close(tree);
    sparse_free(&bytes);
    return 0;
}
