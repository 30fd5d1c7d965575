#include "ftl/start/touched.h"

void touched_forget(struct health *health, const struct receipts *receipts,
                    const struct fs_tree *card_tree)
{
    uint64_t *shown = receipts_list_contents(receipts);
    struct extents untouched = {0};

    ARRAY_EACH (node, &card_tree->nodes) {
        struct extents places = {0};
        if (!fs_is_file(*node))
            continue;
        receipt_add_places(&places, &card_tree->geometry, &(*node)->chain);
        uint64_t content = receipt_content(card_tree, *node, (*node)->size_bytes, &places);
        bool is_as_shown =
            bsearch(&content, shown, receipts->given.keys, sizeof *shown, receipt_compare_hashes);
        EXTENTS_ALL (run, &places) {
            if (is_as_shown)
                extents_add(&untouched, (uint32_t)run.value, run.count);
            else
                health_forget_damage(health, (uint32_t)run.value, run.count);
        }
        extents_clear(&places);
    }
    health_keep_hashes(health, &untouched);
    extents_clear(&untouched);
    free(shown);
}
