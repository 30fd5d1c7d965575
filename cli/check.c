#include <inttypes.h>

#include "base/bytes.h"
#include "base/size.h"
#include "card/open.h"
#include "cli/command.h"
#include "cli/progress.h"
#include "cli/text.h"
#include "ftl/start/plain.h"
#include "ftl/status.h"

static enum exit_status print_problems(uint64_t problems)
{
    printf(": %" PRIu64 " problem%s; to mend, run fatftl check --repair\n", problems,
           problems == 1 ? "" : "s");
    return STATUS_PROBLEMS;
}

/* They are no damage, and no repair would change them. */
static void print_omissions(const struct media *media)
{
    struct ftl_status status;

    ftl_status(media->ftl, &status);
    if (!status.omissions[0])
        return;
    text_print(stdout, media->card->name);
    fputs(": the bare card leaves out ", stdout);
    text_print(stdout, status.omissions);
    putchar('\n');
}

/* Opening the volume has mended it. */
static enum exit_status print_repairs(const struct media *media)
{
    struct ftl_status status;

    ftl_status(media->ftl, &status);
    text_print(stdout, media->card->name);
    printf(": in order; repairs to the volume's %s: %" PRIu64 "\n",
           status.filesystem[0] ? status.filesystem : "filesystem", status.repairs);
    return STATUS_DONE;
}

static enum exit_status check_metadata(const struct media *media)
{
    uint64_t problems;

    if (ftl_check(media->ftl, &problems))
        return STATUS_FAILED;
    text_print(stdout, media->card->name);
    if (!problems) {
        puts(": no problems");
        return STATUS_DONE;
    }
    return print_problems(problems);
}

bool command_check_plain(const struct request *request, enum exit_status *status)
{
    bool mends = request->given & ARGUMENT_REPAIR;
    struct card_options options = {.read_only = !mends, .report = request->options.report};
    struct plain_findings findings = {0};
    struct card *card;

    *status = STATUS_FAILED;
    if (request->names.card_count != 1)
        return false;
    if (card_open(&card, request->names.cards, 1, &options))
        return true;
    int error = plain_check(card, mends, &options.report, &findings);
    card->ops->close(card, false);
    if (error || !findings.is_plain || (!mends && findings.problems == 0))
        return error != 0;
    text_print(stdout, request->names.cards[0]);
    if (mends)
        printf(": a plain card, in order and ready to adopt; repairs: %" PRIu64 "\n",
               findings.problems);
    *status = mends ? STATUS_DONE : print_problems(findings.problems);
    return true;
}

static void show_progress(void *context, uint64_t done_bytes, uint64_t total_bytes)
{
    (void)context;
    progress_show("Reading", done_bytes, total_bytes);
}

static void print_damaged(void *context, const char *path, uint64_t damaged_bytes)
{
    (void)context;
    progress_erase();
    printf("damaged, in up to %s: ", size_format(damaged_bytes).text);
    text_print(stdout, path);
    putchar('\n');
}

static enum exit_status check_data(const struct media *media)
{
    struct ftl_scrub_listener listener = {show_progress, print_damaged, NULL};
    struct ftl_scrub scrub;
    int error = ftl_scrub(media->ftl, &listener, &scrub);

    progress_erase();
    if (error)
        return STATUS_FAILED;
    if (scrub.health.lost_in_no_file > 0)
        printf("damaged, in up to %s: data that is in no file\n",
               size_format(scrub.health.lost_in_no_file * SECTOR_BYTES).text);
    text_print(stdout, media->card->name);
    printf(": read %s of data", size_format(scrub.read_bytes).text);
    if (scrub.unhashed_bytes > 0)
        printf(", of which %s has no hash; ", size_format(scrub.unhashed_bytes).text);
    else
        fputs(", all of it with a hash; ", stdout);
    if (scrub.health.lost_sectors == 0) {
        puts("found no damage");
        return STATUS_DONE;
    }
    printf("damaged files: %" PRIu64 "; copy the volume to a new card\n",
           scrub.health.damaged_files);
    return STATUS_PROBLEMS;
}

/* The data comes last, so that no line after it can say that all is well. */
enum exit_status command_check(const struct request *request, struct media *media)
{
    print_omissions(media);
    enum exit_status status =
        request->given & ARGUMENT_REPAIR ? print_repairs(media) : check_metadata(media);

    if (status == STATUS_FAILED || !(request->given & ARGUMENT_DATA))
        return status;
    enum exit_status data = check_data(media);
    return data == STATUS_DONE ? status : data;
}
