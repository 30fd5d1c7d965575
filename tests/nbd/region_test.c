#include <criterion/criterion.h>
#include <stdio.h>

#include "plugin/region.h"

static struct ftl_options options;

static void free_regions(void)
{
    region_free_all(&options);
}

TestSuite(region, .fini = free_regions);

static void expect_region(const char *text, const char *directory, unsigned percent,
                          uint64_t file_bytes)
{
    cr_assert_null(region_add(&options, text), "%s", text);
    const struct ftl_region *region = &options.regions[options.region_count - 1];
    cr_expect_str_eq(region->directory, directory);
    cr_expect_eq(region->percent, percent, "%s", text);
    cr_expect_eq(region->file_bytes, file_bytes, "%s", text);
}

static void expect_fault(const char *text, const char *cause)
{
    const char *fault = region_add(&options, text);

    cr_expect(fault && strstr(fault, cause), "%s: %s", text, fault ? fault : "accepted");
}

Test(region, directories_are_taken_as_people_type_them)
{
    expect_region("/DCIM/Movie:50%:100M", "DCIM/Movie", 50, 104857600);
    expect_region("Événements du jour/:10%", "Événements du jour", 10, 0);
    expect_region("//a//b\\c/:5%", "a/b/c", 5, 0);
    expect_region("12:30:5%:1k", "12:30", 5, 1024);
    expect_region("100%:5%", "100%", 5, 0);
    expect_region("/:25%", "", 25, 0);
}

Test(region, malformed_ones_are_refused)
{
    expect_fault("/a", "is not a region");
    expect_fault("/a:50", "is not a region");
    expect_fault(":50%", "is not a region");
    expect_fault("/a:-5%", "is not a region");
    expect_fault("/a:12.5%", "is not a region");
    expect_fault("/a:%", "impossible share");
    expect_fault("/a:0%", "impossible share");
    expect_fault("/a:4294967346%", "impossible share");
    expect_fault("/a:5%:", "impossible file size");
    expect_fault("/a:5%:5G", "impossible file size");
    cr_expect_eq(options.region_count, 0);
}

Test(region, one_directory_has_one_region)
{
    expect_region("/Record/Été:10%", "Record/Été", 10, 0);
    expect_fault("RECORD//ÉTé/:20%", "same directory");
}

Test(region, shares_add_up_to_100_at_most)
{
    expect_region("a:60%", "a", 60, 0);
    expect_fault("b:41%", "over 100%");
    expect_region("b:40%", "b", 40, 0);
}

Test(region, the_count_is_limited)
{
    for (int i = 0; i < FTL_MAX_REGIONS; i++) {
        char text[16];
        (void)snprintf(text, sizeof text, "d%c:1%%", 'a' + i);
        cr_assert_null(region_add(&options, text));
    }
    expect_fault("more:1%", "too many");
}
