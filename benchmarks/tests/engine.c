/* Guards placement: Table I on a small volume, three times over, judged by the flash models. */
#include <criterion/criterion.h>

#include "base/bytes.h"
#include "benchmarks/wear/dashcam.h"

/* A quarter of the usual page, unit, cluster and clip, which keeps their proportions. */
static const struct ftl_options small = {
    .size_bytes = 512 * MIB, .page_bytes = 2 * KIB, .unit_bytes = MIB, .open_units = 8};

struct outcome {
    double bast, fast, paged, bytes;
};

static struct outcome record(struct ftl_options options, size_t nvram_bytes, uint64_t cameras)
{
    struct dashcam_options workload = dashcam_defaults;
    struct stack stack;

    workload.cameras = cameras;
    workload.clip_bytes /= 4;
    workload.cluster_bytes /= 4;
    stack_open(&stack, options, nvram_bytes);
    struct dashcam *dashcam = dashcam_start(&stack, &workload);
    uint64_t bytes = dashcam_drive(dashcam, 100).bytes;
    dashcam_stop(dashcam);
    stack_stop(&stack);

    struct outcome outcome = {
        meter_over_floor(&stack.meter, FLASH_BAST, bytes),
        meter_over_floor(&stack.meter, FLASH_FAST, bytes),
        meter_over_floor(&stack.meter, FLASH_PAGED, bytes),
        (double)stack.meter.written_bytes / (double)bytes,
    };
    stack_release(&stack);
    return outcome;
}

static void expect_within(struct outcome outcome, double erases, double bytes)
{
    cr_expect_leq(outcome.bast, erases, "BAST %.3f", outcome.bast);
    cr_expect_leq(outcome.fast, erases, "FAST %.3f", outcome.fast);
    cr_expect_leq(outcome.paged, erases, "page-mapped %.3f", outcome.paged);
    cr_expect(outcome.bytes >= 1 && outcome.bytes <= bytes, "card bytes %.3f", outcome.bytes);
}

Test(wear, a_plain_card_takes_over_twice_the_floor)
{
    struct outcome outcome = record(small, 0, 1);

    cr_expect_gt(outcome.bast, 2, "BAST %.3f", outcome.bast);
    cr_expect_gt(outcome.fast, 2, "FAST %.3f", outcome.fast);
}

Test(wear, one_camera_with_regions_stays_near_the_floor)
{
    struct ftl_options options = small;

    dashcam_regions(&options, dashcam_defaults.clip_bytes / 4);
    expect_within(record(options, 16 * MIB, 1), 1.10, 1.02);
}

Test(wear, four_cameras_with_no_configuration_stay_near_the_floor)
{
    expect_within(record(small, 16 * MIB, 4), 1.15, 1.03);
}
