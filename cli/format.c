/* The commands that make a volume. Opening it has done most of their work. */
#include "base/size.h"
#include "cli/command.h"
#include "cli/text.h"
#include "ftl/status.h"

static enum exit_status print_result(const struct media *media, const char *content)
{
    struct ftl_status status;

    ftl_status(media->ftl, &status);
    text_print(stdout, media->card->name);
    printf(": a volume of %s, %s; pages of %s, erase units of %s\n",
           size_format(status.volume_bytes).text, content, size_format(status.page_bytes).text,
           size_format(status.unit_bytes).text);
    return STATUS_DONE;
}

enum exit_status command_format(const struct request *request, struct media *media)
{
    bool with_mbr = request->given & ARGUMENT_MBR;
    enum fs_kind kind = request->given & ARGUMENT_EXFAT ? FS_EXFAT : FS_FAT32;
    char content[64];

    if (!(request->given & (ARGUMENT_FAT32 | ARGUMENT_EXFAT | ARGUMENT_MBR)))
        return print_result(media, "all zeros");
    if (ftl_make_filesystem(media->ftl, kind, with_mbr))
        return STATUS_FAILED;
    (void)snprintf(content, sizeof content, "%san empty %s", with_mbr ? "an MBR and " : "",
                   fs_format_of(kind)->name);
    return print_result(media, content);
}

enum exit_status command_adopt(const struct request *request, struct media *media)
{
    (void)request;
    return print_result(media, "with the card's files");
}
