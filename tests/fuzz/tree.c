/* Directories and chains: whatever the model has followed, mending leaves a sound volume. */
#include "fat/disk.h"
#include "fat/history.h"
#include "fat/mend.h"
#include "tests/fuzz/specimen.h"
#include "tests/support/messages.h"

static struct fat_tree *open_tree(struct sparse *bytes)
{
    struct fat_source source = specimen_source(bytes);
    struct fat_disk disk;
    struct fat_tree *tree;
    MUST(fat_disk_read(&source, &disk));
    MUST(fat_tree_open(&tree, &source, &disk.geometry));
    return tree;
}

/* As a restart does. */
static struct fat_tree *reopen(struct fat_tree *tree, struct sparse *bytes, uint32_t now_seconds)
{
    struct encoder history = {0};
    fat_history_save(tree, &history);
    fat_tree_close(tree);
    tree = open_tree(bytes);
    if (!tree->trouble)
        fat_history_load(tree, (struct decoder){history.items, history.count, false}, now_seconds);
    ARRAY_FREE(&history);
    return tree;
}

static int read_edited(void *context, void *buffer, size_t length_bytes, uint64_t offset)
{
    return fat_source_read(context, buffer, (uint32_t)(offset / SECTOR_BYTES),
                           (uint32_t)(length_bytes / SECTOR_BYTES));
}

static void mend(struct fat_tree *tree, enum fat_surplus surplus)
{
    struct messages messages = {0};
    struct fat_mending mending = {
        .surplus = surplus, .report = messages_report(&messages), .subject = "volume"};
    MUST(fat_mend(tree, &mending));
    struct fat_source edited = fat_edits_source(&mending.edits);
    if (!strstr(mending.guess, "no room"))
        specimen_expect_sound(&(struct disk){
            .read = read_edited, .context = &edited, .size_bytes = sector_offset(edited.sectors)});
    fat_edits_free(&mending.edits);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct input input = {data, size};
    const struct specimen *specimen = specimen_pick(&input);
    enum fat_surplus surplus = input_below(&input, FAT_SURPLUS_DROP + 1);
    struct sparse bytes;
    sparse_clone(&bytes, &specimen->bytes);
    struct disk disk = sparse_disk(&bytes);
    struct fat_tree *tree = open_tree(&bytes);
    for (uint32_t now_seconds = 0; input.left_bytes && !tree->trouble; now_seconds++) {
        uint64_t offset = input_poke(&input, &disk, &specimen->metadata);
        fat_tree_note(tree, (uint32_t)(offset / SECTOR_BYTES), 1, false);
        uint32_t then = input_below(&input, 16);
        if (then >= 8) {
            MUST(fat_tree_follow(tree, now_seconds));
            if (!tree->trouble)
                fat_tree_acknowledge(tree);
        }
        if (then == 15 && !tree->trouble)
            tree = reopen(tree, &bytes, now_seconds);
    }
    if (!tree->trouble)
        MUST(fat_tree_follow(tree, 1000));
    if (!tree->trouble)
        mend(tree, surplus);
    fat_tree_close(tree);
    sparse_free(&bytes);
    return 0;
}
