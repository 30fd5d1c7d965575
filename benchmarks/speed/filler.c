/*
 * Fills the filesystem on an image with clips, as a car with four cameras would, but writes none of
 * their data. So a sparse image of any size is soon full.
 *
 *   filler IMAGE PERCENT
 */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "base/bytes.h"
#include "tests/support/client.h"

#define CLIP_BYTES 37000000U
#define FOLDER_CLIPS 40U

static int read_image(void *context, void *buffer, size_t length_bytes, uint64_t offset)
{
    ssize_t done = pread(*(int *)context, buffer, length_bytes, (off_t)offset);

    return done == (ssize_t)length_bytes ? 0 : -EIO;
}

static int write_image(void *context, const void *buffer, size_t length_bytes, uint64_t offset)
{
    ssize_t done = pwrite(*(int *)context, buffer, length_bytes, (off_t)offset);

    return done == (ssize_t)length_bytes ? 0 : -EIO;
}

static int flush_image(void *context)
{
    (void)context;
    return 0;
}

static int add_clip(struct client *client, unsigned number)
{
    struct client_node *file;
    char path[128];
    int length = snprintf(path, sizeof path, "/Event %05u", number / FOLDER_CLIPS);
    int error = number % FOLDER_CLIPS ? 0 : client_mkdir(client, path);

    (void)snprintf(path + length, sizeof path - (size_t)length, "/%08u-left_repeater.mp4", number);
    if (!error)
        error = client_create(client, path, &file);
    if (!error)
        error = client_extend(client, file, CLIP_BYTES);
    return error ? error : client_fsync(client, file);
}

int main(int argc, char **argv)
{
    struct client *client;
    unsigned clips = 0;

    if (argc != 3)
        errx(2, "usage: filler IMAGE PERCENT");
    int fd = open(argv[1], O_RDWR | O_CLOEXEC);
    if (fd < 0)
        err(1, "%s", argv[1]);
    uint64_t size = (uint64_t)lseek(fd, 0, SEEK_END);
    uint64_t spare = size / 100 * (100 - min64(strtoul(argv[2], NULL, 10), 100)) + CLIP_BYTES;
    struct disk disk = {read_image, write_image, flush_image, NULL, &fd, size};
    int error = client_mount(&client, &disk, &(struct client_options){0});
    while (!error && client_free_bytes(client) > spare)
        error = add_clip(client, clips++);
    if (error || (error = client_unmount(client)))
        errx(1, "%s: %s", argv[1], strerror(-error));
    printf("%u\n", clips);
    return 0;
}
