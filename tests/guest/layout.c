/*
 * Says where things lie on a FAT32 disk with no partition table, using none of the engine's code.
 *
 *   layout IMAGE
 *
 * Prints "KIND START END ID" for each contiguous run of bytes: KIND is fat, directory or file, and
 * ID is the first cluster. mtools cannot do this for a FAT32 of under 65,525 clusters.
 */
#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "base/bytes.h"

#define ENTRY_BYTES 32
#define DELETED 0xe5
#define ATTRIBUTE_LABEL 0x08 /* long names have it too */
#define ATTRIBUTE_DIRECTORY 0x10

struct disk {
    const uint8_t *bytes;
    uint64_t fat_offset;
    uint64_t data_offset;
    uint64_t cluster_bytes;
    uint64_t clusters;
};

static bool is_cluster(const struct disk *disk, uint32_t number)
{
    return number >= 2 && number - 2 < disk->clusters;
}

static uint32_t next_cluster(const struct disk *disk, uint32_t cluster)
{
    return load32(disk->bytes + disk->fat_offset + 4 * (uint64_t)cluster) & 0x0fffffff;
}

static uint64_t offset_of(const struct disk *disk, uint32_t cluster)
{
    return disk->data_offset + (cluster - 2) * disk->cluster_bytes;
}

static void print_chain(const struct disk *disk, const char *kind, uint32_t first)
{
    uint64_t steps = 0;

    for (uint32_t cluster = first, run = first, next; is_cluster(disk, cluster); cluster = next) {
        if (++steps > disk->clusters)
            errx(1, "the chain from cluster %" PRIu32 " loops", first);
        next = next_cluster(disk, cluster);
        if (next == cluster + 1)
            continue;
        printf("%s %" PRIu64 " %" PRIu64 " %" PRIu32 "\n", kind, offset_of(disk, run),
               offset_of(disk, cluster + 1), first);
        run = next;
    }
}

static void print_directory(const struct disk *disk, uint32_t first)
{
    print_chain(disk, "directory", first);
    for (uint32_t at = first; is_cluster(disk, at); at = next_cluster(disk, at)) {
        for (uint64_t offset = 0; offset < disk->cluster_bytes; offset += ENTRY_BYTES) {
            const uint8_t *entry = disk->bytes + offset_of(disk, at) + offset;
            uint32_t cluster = (uint32_t)load16(entry + 20) << 16 | load16(entry + 26);

            if (entry[0] == 0)
                return;
            if (entry[0] == DELETED || entry[0] == '.' || entry[11] & ATTRIBUTE_LABEL)
                continue;
            if (entry[11] & ATTRIBUTE_DIRECTORY)
                print_directory(disk, cluster);
            else
                print_chain(disk, "file", cluster);
        }
    }
}

int main(int argc, char **argv)
{
    struct stat file;

    if (argc != 2)
        errx(2, "usage: layout IMAGE");
    int fd = open(argv[1], O_RDONLY);
    if (fd < 0 || fstat(fd, &file) != 0)
        err(1, "%s", argv[1]);
    const uint8_t *boot = mmap(NULL, (size_t)file.st_size, PROT_READ, MAP_SHARED, fd, 0);
    if (boot == MAP_FAILED)
        err(1, "%s", argv[1]);

    uint64_t sector = load16(boot + 11);
    struct disk disk = {boot, .fat_offset = load16(boot + 14) * sector,
                        .cluster_bytes = boot[13] * sector};

    if (!disk.cluster_bytes || load16(boot + 22) != 0 || load16(boot + 510) != 0xaa55)
        errx(1, "%s: not FAT32", argv[1]);
    disk.data_offset = disk.fat_offset + boot[16] * sector * load32(boot + 36);
    disk.clusters = (load32(boot + 32) * sector - disk.data_offset) / disk.cluster_bytes;
    printf("fat %" PRIu64 " %" PRIu64 " 0\n", disk.fat_offset, disk.data_offset);
    print_directory(&disk, load32(boot + 44));
    return 0;
}
