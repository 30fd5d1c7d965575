/* Directories and chains: whatever the model has followed, mending leaves a sound volume. */
#include "fs/disk.h"
#include "tests/fuzz/specimen.h"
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

static void mend(struct fs_tree *tree, enum fs_surplus surplus)
{
    struct messages messages = {0};
    struct fs_mending mending = {
        .surplus = surplus, .report = messages_report(&messages), .subject = "volume"};
    bool has_odd_entries = tree->odd_entries > 0;
    MUST(tree->format->mend(tree, &mending));
    struct sector_source edited = edits_source(&mending.edits);
    /* An entry that makes no sense is left alone, and the auditor would take it for a file. */
    if (!has_odd_entries && !strstr(mending.guess, "no room"))
        specimen_expect_sound(&(struct disk){.read = read_edited,
                                             .context = &edited,
                                             .size_bytes = sector_offset(edited.sectors)},
                              true);
    edits_free(&mending.edits);
}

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
