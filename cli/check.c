#include <inttypes.h>

#include "cli/command.h"
#include "cli/text.h"
#include "ftl/status.h"

/* Opening the volume has mended it. */
static enum exit_status print_repairs(const struct media *media)
{
    struct ftl_status status;

    ftl_status(media->ftl, &status);
    text_print(stdout, media->card->name);
    printf(": in order; repairs to the volume's FAT32: %" PRIu64 "\n", status.repairs);
    return STATUS_DONE;
}

enum exit_status command_check(const struct request *request, struct media *media)
{
    uint64_t problems;

    if (request->given & ARGUMENT_REPAIR)
        return print_repairs(media);
    if (ftl_check(media->ftl, &problems))
        return STATUS_FAILED;
    text_print(stdout, media->card->name);
    if (!problems) {
        puts(": no problems");
        return STATUS_DONE;
    }
    printf(": %" PRIu64 " problem%s; to mend, run fatftl check --repair\n", problems,
           problems == 1 ? "" : "s");
    return STATUS_PROBLEMS;
}
