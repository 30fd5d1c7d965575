#include "cli/progress.h"

#include <stdio.h>
#include <unistd.h>

#include "base/size.h"

#define NOT_SHOWN (-1)
#define BAR "########################################"
#define BAR_COLUMNS ((int)sizeof BAR - 1)

/* Like the terminal that it describes, there is one for the process. */
static int shown_percent = NOT_SHOWN;

void progress_show(const char *label, uint64_t done_bytes, uint64_t total_bytes)
{
    int percent = total_bytes ? (int)(done_bytes * 100 / total_bytes) : 100;

    if (percent == shown_percent || !isatty(STDERR_FILENO))
        return;
    shown_percent = percent;
    fprintf(stderr, "\r%s [%-*.*s] %3d%% of %s", label, BAR_COLUMNS, percent * BAR_COLUMNS / 100,
            BAR, percent, size_format(total_bytes).text);
}

void progress_erase(void)
{
    if (shown_percent != NOT_SHOWN)
        fputs("\r\033[K", stderr);
    shown_percent = NOT_SHOWN;
}
