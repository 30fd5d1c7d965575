#include "host/filesystem.h"

#include <blkid.h>
#include <errno.h>
#include <libmount.h>
#include <string.h>
#include <unistd.h>

#define MOST_PARTITIONS 16

static bool is_fat(const char *type)
{
    return strcmp(type, "vfat") == 0 || strcmp(type, "exfat") == 0;
}

static bool probe(struct filesystem *filesystem)
{
    blkid_probe prober = blkid_new_probe_from_filename(filesystem->node.text);
    const char *type;

    if (!prober)
        return false;
    blkid_probe_set_superblocks_flags(prober, BLKID_SUBLKS_TYPE);
    blkid_probe_filter_superblocks_usage(prober, BLKID_FLTR_ONLYIN, BLKID_USAGE_FILESYSTEM);
    bool is_found =
        blkid_do_probe(prober) == 0 && blkid_probe_lookup_value(prober, "TYPE", &type, NULL) == 0;
    if (is_found)
        snprintf(filesystem->type, sizeof filesystem->type, "%s", type);
    blkid_free_probe(prober);
    return is_found;
}

int filesystem_find(struct filesystem *found, const struct blockdev *device, const char *card,
                    const struct report *report)
{
    *found = (struct filesystem){0};
    /* The whole device comes last, since partitioning can leave an old boot sector in place. */
    for (unsigned number = 1; number <= MOST_PARTITIONS + 1 && !is_fat(found->type); number++) {
        struct filesystem candidate = {.node = number <= MOST_PARTITIONS
                                                   ? path_of("%sp%u", device->path, number)
                                                   : path_of("%s", device->path)};
        if (probe(&candidate) && (!found->type[0] || is_fat(candidate.type)))
            *found = candidate;
    }
    if (found->type[0])
        return 0;
    return report_error(report, -EINVAL,
                        "%s: no filesystem was found in its volume; to erase it and make one, run: "
                        "fatftl format --force --fat32 %s",
                        card, card);
}

static struct libmnt_context *new_context(const char *directory)
{
    struct libmnt_context *context = mnt_new_context();

    if (!context || mnt_context_set_target(context, directory))
        abort();
    /* A helper would be this program again, or a FUSE driver in place of the kernel's. */
    mnt_context_disable_helpers(context, 1);
    return context;
}

static int conclude(struct libmnt_context *context, int result, const char *action,
                    const struct report *report)
{
    char cause[256] = "";
    int error = 0;

    if (mnt_context_get_status(context) != 1) {
        mnt_context_get_excode(context, result, cause, sizeof cause);
        error = report_error(report, -EIO, "%s: cannot be %s: %s", mnt_context_get_target(context),
                             action, cause[0] ? cause : "dmesg may say why");
    }
    mnt_free_context(context);
    return error;
}

int filesystem_mount(const struct filesystem *filesystem, const char *directory,
                     const struct options *options, const struct report *report)
{
    struct libmnt_context *context = new_context(directory);

    /* Not fstab's options: the plugin's are among them. */
    mnt_context_set_optsmode(context, MNT_OMODE_NOTAB);
    if (filesystem) {
        mnt_context_set_source(context, filesystem->node.text);
        mnt_context_set_fstype(context, filesystem->type);
    }
    /* fsync writes only one sector of a name, and not the entry of a new directory above it. */
    mnt_context_append_options(context, "dirsync,helper=fatftl");
    mnt_context_append_options(context, options->read_only ? "ro" : "rw");
    ARRAY_EACH (option, &options->others)
        if (strcmp(*option, "nofail") != 0)
            mnt_context_append_options(context, *option);
    return conclude(context, mnt_context_mount(context), "mounted", report);
}

int filesystem_unmount(const char *directory, bool lazily, const struct report *report)
{
    struct libmnt_context *context = new_context(directory);

    mnt_context_enable_lazy(context, lazily);
    return conclude(context, mnt_context_umount(context), "unmounted", report);
}

dev_t filesystem_at(const char *directory)
{
    struct libmnt_table *table = mnt_new_table_from_file("/proc/self/mountinfo");
    struct libmnt_fs *mount =
        table ? mnt_table_find_target(table, directory, MNT_ITER_BACKWARD) : NULL;
    dev_t number = mount ? mnt_fs_get_devno(mount) : 0;

    mnt_unref_table(table);
    return number;
}
