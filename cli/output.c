#include "cli/output.h"

#include <errno.h>
#include <fnmatch.h>
#include <unistd.h>

#include "card/label.h"
#include "card/local.h"
#include "ftl/start/probe.h"

static bool is_same_file(const struct stat *file, const char *path)
{
    struct stat other;

    return path && stat(path, &other) == 0 && other.st_dev == file->st_dev &&
           other.st_ino == file->st_ino;
}

static int holds_nvram(struct card *file, bool *holds)
{
    uint8_t start[SECTOR_BYTES];
    struct nvram nvram = {.bytes = start, .size_bytes = sizeof start};
    struct log_owner owner;

    int error = file->ops->read(file, start, sizeof start, 0);
    *holds =
        !error && !bytes_zero(start, sizeof start) && log_identify(&nvram, &owner) != LOG_FOREIGN;
    return error;
}

static int holds_array_member(struct card *file, bool *holds)
{
    struct label label;

    int error = label_read(file, &label);
    *holds = label.generation > 0;
    return error;
}

static int holds_card(struct card *file, bool *holds)
{
    struct probe probe;

    int error = probe_card(file, 0, &probe);
    *holds = probe.kind == PROBE_OURS || probe.kind == PROBE_NEWER;
    extents_clear(&probe.superblock.journal.area);
    return error;
}

/* Of any volume, in any state. */
static int holds_medium(const char *path, const struct report *report, bool *holds)
{
    struct card_options options = {.read_only = true, .report = *report};
    struct card *file;

    int error = local_open(&file, path, &options);
    if (error)
        return error;
    error = holds_nvram(file, holds);
    if (!error && !*holds)
        error = holds_array_member(file, holds);
    if (!error && !*holds)
        error = holds_card(file, holds);
    file->ops->close(file, false);
    return error;
}

static int refuse_medium(const char *path, const struct report *report)
{
    return report_error(report, -EEXIST,
                        "%s: is a card or an NVRAM, or the place of one; give another name", path);
}

static int check_replaceable(const char *path, const struct report *report)
{
    struct stat found;
    bool is_medium = false;

    if (fnmatch("*.nvram", path, 0) == 0)
        return refuse_medium(path, report);
    if (stat(path, &found) < 0)
        return 0;
    if (!S_ISREG(found.st_mode))
        return report_error(report, -EINVAL, "%s: is not a regular file; give another name", path);
    int error = found.st_size >= SECTOR_BYTES ? holds_medium(path, report, &is_medium) : 0;
    return !error && is_medium ? refuse_medium(path, report) : error;
}

int output_open(struct file *file, const struct request *request)
{
    const struct report *report = &request->options.report;

    int error = check_replaceable(request->output, report);
    if (!error)
        error = file_open(file, request->output, FILE_CREATE, report);
    if (error)
        return error;
    /* Only now can it be told from an NVRAM that is named but was missing. */
    if (is_same_file(&file->found, request->names.nvram))
        error = refuse_medium(request->output, report);
    else if (ftruncate(file->fd, 0) < 0)
        error = file_failed(file, "be emptied", errno);
    if (error)
        file_close(file, true);
    return error;
}

int output_close(struct file *file, int error)
{
    if (!error)
        error = file_make_durable(file);
    /* An old file was emptied, so what is left to undo is the same as for a new one. */
    file->found.st_size = 0;
    file_close(file, error != 0);
    return error;
}
