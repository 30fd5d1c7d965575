/* The simulated driver, as a recorder's FAT32 or exFAT. */
#include "benchmarks/sweep/filesystem.h"
#include "benchmarks/wear/stack.h"
#include "tests/support/client.h"
#include "tests/support/mkfs.h"

static void *format_and_mount(const struct disk *disk, struct filesystem_options options,
                              bool is_exfat)
{
    struct mkfs_options format = {.exfat = is_exfat,
                                  .cluster_bytes = options.cluster_bytes,
                                  .align_bytes = options.align_bytes};
    struct client_options mount = {.order = options.is_fatfs ? CLIENT_FATFS : CLIENT_LINUX,
                                   .first_fit = options.is_fatfs};
    struct client *client;

    stack_require(mkfs(disk, &format), "make a filesystem");
    stack_require(client_mount(&client, disk, &mount), "mount");
    return client;
}

static void *mount_new_fat32(const struct disk *disk, struct filesystem_options options)
{
    return format_and_mount(disk, options, false);
}

static void *mount_new_exfat(const struct disk *disk, struct filesystem_options options)
{
    return format_and_mount(disk, options, true);
}

static void unmount(void *client)
{
    stack_require(client_unmount(client), "unmount");
}

static uint64_t free_bytes(void *client)
{
    return client_free_bytes(client);
}

static void make_directory(void *client, const char *path)
{
    stack_require(client_mkdir(client, path), "make a folder");
}

static void *create_file(void *client, const char *path)
{
    struct client_node *file;

    stack_require(client_create(client, path, &file), "create a file");
    return file;
}

static void rename_file(void *client, void *file, const char *path)
{
    stack_require(client_rename(client, file, path), "rename a file");
}

static void remove_file(void *client, void *file)
{
    stack_require(client_remove(client, file), "delete a file");
}

static void write_file(void *client, void *file, const void *bytes, size_t length_bytes,
                       uint32_t offset)
{
    struct client_node *node = file;

    stack_require(offset == node->size_bytes
                      ? client_append(client, node, bytes, length_bytes)
                      : client_overwrite(client, node, bytes, length_bytes, offset),
                  "write a file");
}

static void reserve(void *client, void *file, uint32_t size_bytes)
{
    stack_require(client_fallocate(client, file, size_bytes), "take clusters");
}

static void resize_file(void *client, void *file, uint32_t size_bytes)
{
    struct client_node *node = file;

    if (size_bytes > node->size_bytes) {
        stack_require(client_fallocate(client, node, size_bytes), "lengthen a file");
        node->size_bytes = size_bytes;
    } else {
        stack_require(client_truncate(client, node, size_bytes), "cut a file");
    }
}

/* exFAT has no clusters past a file's length. */
static void resize_exfat_file(void *client, void *file, uint32_t size_bytes)
{
    if (size_bytes > ((struct client_node *)file)->size_bytes)
        stack_require(client_extend(client, file, size_bytes), "lengthen a file");
    else
        resize_file(client, file, size_bytes);
}

static void fsync_file(void *client, void *file)
{
    stack_require(client_fsync(client, file), "fsync a file");
}

static void sync_all(void *client)
{
    stack_require(client_sync(client), "write back");
}

const struct filesystem filesystem_fat32 = {
    .name = "fat32",
    .format_and_mount = mount_new_fat32,
    .unmount = unmount,
    .free_bytes = free_bytes,
    .make_directory = make_directory,
    .create = create_file,
    .rename = rename_file,
    .remove = remove_file,
    .write = write_file,
    .reserve = reserve,
    .resize = resize_file,
    .fsync = fsync_file,
    .sync = sync_all,
};

const struct filesystem filesystem_exfat = {
    .name = "exfat",
    .format_and_mount = mount_new_exfat,
    .unmount = unmount,
    .free_bytes = free_bytes,
    .make_directory = make_directory,
    .create = create_file,
    .rename = rename_file,
    .remove = remove_file,
    .write = write_file,
    .reserve = reserve,
    .resize = resize_exfat_file,
    .fsync = fsync_file,
    .sync = sync_all,
};
