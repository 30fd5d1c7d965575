#include <errno.h>
#include <inttypes.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/memory.h"
#include "cli/command.h"
#include "cli/output.h"
#include "cli/progress.h"
#include "ftl/status.h"

#define CHUNK_BYTES ((size_t)MIB)
/* The smallest hole that filesystems commonly keep. */
#define HOLE_BYTES ((size_t)(4 * KIB))

/* Moves `*offset` to the next data and returns its length, or 0 at the end of the volume. */
static uint64_t find_data(struct ftl *ftl, uint64_t *offset)
{
    while (*offset < ftl_size(ftl)) {
        bool is_hole;
        uint64_t length = ftl_extent(ftl, *offset, &is_hole);
        if (!is_hole)
            return length;
        *offset += length;
    }
    return 0;
}

static uint64_t count_data(struct ftl *ftl)
{
    uint64_t total = 0;

    for (uint64_t offset = 0, length; (length = find_data(ftl, &offset)); offset += length)
        total += length;
    return total;
}

/* How far from `start` the blocks are all zero, or all not. */
static size_t run_end(const uint8_t *chunk, size_t start, size_t length, bool zero)
{
    while (start < length) {
        size_t block = (size_t)min64(HOLE_BYTES, length - start);
        if (bytes_zero(chunk + start, block) != zero)
            break;
        start += block;
    }
    return start;
}

static int write_sparse(const struct file *image, const uint8_t *chunk, size_t length,
                        uint64_t offset)
{
    int error = 0;

    for (size_t end = 0; !error && end < length;) {
        size_t start = run_end(chunk, end, length, true);
        end = run_end(chunk, start, length, false);
        error = file_write(image, chunk + start, end - start, offset + start);
    }
    return error;
}

static int copy_data(struct ftl *ftl, const struct file *image)
{
    uint8_t *chunk = memory_zeroed(CHUNK_BYTES, 1);
    uint64_t total = count_data(ftl);
    uint64_t done = 0;
    uint64_t offset = 0;
    int error = 0;

    for (uint64_t left = 0; !error && (left || (left = find_data(ftl, &offset)));) {
        size_t length = (size_t)min64(left, CHUNK_BYTES);
        error = ftl_read_leniently(ftl, chunk, length, offset);
        if (!error)
            error = write_sparse(image, chunk, length, offset);
        offset += length;
        left -= length;
        done += length;
        progress_show("Exporting", done, total);
    }
    free(chunk);
    return error;
}

/* The size comes last, so that an export that was killed leaves an image that is plainly short. */
static int write_image(struct ftl *ftl, const struct file *image)
{
    int error = copy_data(ftl, image);

    if (!error && ftruncate(image->fd, (off_t)ftl_size(ftl)) < 0)
        error = file_failed(image, "be given its size", errno);
    return error;
}

static void tell_losses(const struct request *request, const char *card_name,
                        const struct ftl_health *health)
{
    const struct report *report = &request->options.report;

    for (size_t i = 0; i < health->damaged_files && i < FTL_MAX_NAMED_FILES; i++)
        report_notice(report, "%s: damaged: %s", request->output, health->named_files[i]);
    report_notice(report,
                  "%s: %" PRIu64 " sectors are lost, and %s has zeros or rot in their place; to "
                  "name every damaged file, run fatftl check --data",
                  card_name, health->lost_sectors, request->output);
}

enum exit_status command_export(const struct request *request, struct media *media)
{
    struct ftl_status status;
    struct file image;

    if (output_open(&image, request))
        return STATUS_FAILED;
    int error = output_close(&image, write_image(media->ftl, &image));
    progress_erase();
    if (error)
        return STATUS_FAILED;

    ftl_status(media->ftl, &status);
    if (!status.stopped_cleanly)
        report_notice(&request->options.report,
                      "%s: was not stopped cleanly, so %s has the volume's exact bytes, "
                      "unrepaired; for a mended copy, first run fatftl check --repair",
                      media->card->name, request->output);
    if (status.was_edited)
        report_notice(&request->options.report,
                      "%s: a PC has changed it; %s is the volume from before that, and has the "
                      "PC's bytes wherever it wrote over the volume's",
                      media->card->name, request->output);
    if (status.health.lost_sectors == 0)
        return status.was_edited ? STATUS_PROBLEMS : STATUS_DONE;
    tell_losses(request, media->card->name, &status.health);
    return STATUS_PROBLEMS;
}
