#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/output.h"
#include "cli/picture.h"

static bool wants_colour(void)
{
    const char *no_colour = getenv("NO_COLOR");
    const char *terminal = getenv("TERM");

    return isatty(STDOUT_FILENO) && !(no_colour && *no_colour) && terminal &&
           strcmp(terminal, "dumb") != 0;
}

static int write_svg(const struct file *file, const struct account *account)
{
    char *svg = NULL;
    size_t length = 0;
    FILE *stream = open_memstream(&svg, &length);

    if (!stream)
        return file_failed(file, "be drawn", errno);
    picture_draw_svg(stream, account);
    int error =
        fclose(stream) ? file_failed(file, "be drawn", errno) : file_write(file, svg, length, 0);
    free(svg);
    return error;
}

enum exit_status command_map(const struct request *request, const struct account *account)
{
    struct file file;

    if (!request->output)
        picture_draw_text(stdout, account, wants_colour());
    else if (strcmp(request->output, "-") == 0)
        picture_draw_svg(stdout, account);
    else if (output_open(&file, request) || output_close(&file, write_svg(&file, account)))
        return STATUS_FAILED;
    return STATUS_DONE;
}
