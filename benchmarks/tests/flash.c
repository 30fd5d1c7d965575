/* Cases worked by hand, on cards with four pages to a unit. */
#include <criterion/criterion.h>

#include "benchmarks/flash/flash.h"

#define PAGES(...)                                                                                 \
    (const int[])                                                                                  \
    {                                                                                              \
        __VA_ARGS__, -1                                                                            \
    }

static struct flash *written(enum flash_kind kind, uint32_t spare_blocks, const int *pages)
{
    struct flash *flash = flash_new(kind, (struct flash_geometry){4, 4, spare_blocks});

    for (; *pages >= 0; pages++)
        flash_write(flash, (uint32_t)*pages, 1);
    return flash;
}

static void expect_cost(struct flash *flash, uint64_t erases, uint64_t copies, uint64_t programs)
{
    struct flash_cost cost = flash_cost(flash);

    cr_expect_eq(cost.erases, erases, "%d erases", (int)cost.erases);
    cr_expect_eq(cost.copies, copies, "%d copies", (int)cost.copies);
    cr_expect_eq(cost.programs, programs, "%d programs", (int)cost.programs);
    flash_free(flash);
}

Test(bast, a_unit_written_in_order_costs_one_erase)
{
    expect_cost(written(FLASH_BAST, 2, PAGES(4, 5, 6, 7)), 1, 0, 4);
}

Test(bast, units_that_take_turns_cost_no_more_while_log_blocks_last)
{
    expect_cost(written(FLASH_BAST, 2, PAGES(0, 4, 1, 5, 2, 6, 3, 7)), 2, 0, 8);
}

Test(bast, a_page_written_twice_costs_a_full_merge)
{
    expect_cost(written(FLASH_BAST, 2, PAGES(0, 1, 1, 2)), 2, 4, 8);
}

Test(bast, the_least_recently_used_log_block_is_completed_and_switched)
{
    /* Unit 1 goes, with three pages to copy; unit 0 would have had two. */
    expect_cost(written(FLASH_BAST, 2, PAGES(0, 4, 1, 8)), 1, 3, 7);
}

Test(bast, a_log_block_that_starts_in_mid_unit_is_evicted_by_a_full_merge)
{
    expect_cost(written(FLASH_BAST, 1, PAGES(2, 3, 4)), 2, 4, 7);
}

Test(fast, whole_units_in_any_order_cost_one_erase_each)
{
    expect_cost(written(FLASH_FAST, 2, PAGES(8, 9, 10, 11, 0, 1, 2, 3)), 2, 0, 8);
}

Test(fast, a_shared_write_leaves_the_sequential_block_alone)
{
    expect_cost(written(FLASH_FAST, 2, PAGES(0, 1, 9, 2, 3)), 1, 0, 5);
}

Test(fast, a_gap_ends_the_sequential_block)
{
    expect_cost(written(FLASH_FAST, 2, PAGES(0, 2)), 1, 3, 5);
}

Test(fast, units_that_take_turns_fight_for_the_sequential_block)
{
    /* Page 4 evicts unit 0 with three copies; pages 1 to 3 then wait in the shared block. */
    expect_cost(written(FLASH_FAST, 2, PAGES(0, 4, 1, 5, 2, 6, 3, 7)), 2, 3, 11);
}

Test(fast, reusing_a_shared_block_merges_each_unit_that_lives_in_it)
{
    expect_cost(written(FLASH_FAST, 2, PAGES(1, 5, 6, 9, 13)), 4, 12, 17);
}

Test(fast, a_shared_block_whose_pages_were_all_rewritten_is_only_erased)
{
    expect_cost(written(FLASH_FAST, 3, PAGES(1, 5, 1, 5, 1, 5, 1, 5, 1)), 1, 0, 9);
}

Test(fast, a_switch_supersedes_the_units_shared_pages)
{
    expect_cost(written(FLASH_FAST, 2, PAGES(1, 2, 3, 1, 0, 1, 2, 3, 5)), 2, 0, 9);
}

Test(paged, the_order_of_writes_is_free_when_whole_blocks_die)
{
    /* The three spares are erased, and then block 0, which has nothing to copy. */
    expect_cost(written(FLASH_PAGED, 3, PAGES(3, 1, 6, 0, 2, 7, 5, 4, 11, 9, 8, 10, 12)), 4, 0, 13);
}

Test(paged, the_emptiest_blocks_are_collected_until_one_is_gained)
{
    /*
     * After the three spares, blocks 0 to 3 keep 1, 1, 2 and 2 live pages. The first victim only
     * makes up for the block that its page is copied to, so a second goes too.
     */
    expect_cost(written(FLASH_PAGED, 3, PAGES(0, 1, 2, 4, 5, 6, 8, 9, 12, 13, 0, 1, 15)), 5, 2, 15);
}

Test(flash, a_long_write_runs_on_into_the_next_units)
{
    struct flash *flash = written(FLASH_BAST, 2, PAGES(0));

    flash_write(flash, 1, 11);
    expect_cost(flash, 3, 0, 12);
}

Test(flash, a_hot_unit_wears_only_the_blocks_that_it_passes_through)
{
    /* Its own block and the two erased ones take 2 erases each, of 6 over 6 blocks. */
    struct flash *flash = flash_new(FLASH_BAST, (struct flash_geometry){4, 4, 1});

    for (int i = 0; i < 6; i++)
        flash_write(flash, 0, 4);
    cr_expect_float_eq(flash_spread(flash), 2.0, 1e-9);
    flash_free(flash);
}

Test(flash, time_is_the_sum_of_reads_programs_and_erases)
{
    struct flash_cost cost = {.erases = 10, .programs = 1000, .copies = 200};

    cr_expect_float_eq(flash_seconds(cost, FLASH_SLC), 0.015 + 0.2 + 0.005, 1e-9);
    cr_expect_float_eq(flash_seconds(cost, FLASH_MLC), 0.02 + 0.6 + 0.005, 1e-9);
    cr_expect_float_eq(flash_seconds(cost, FLASH_TLC), 0.04 + 1.3 + 0.015, 1e-9);
}
