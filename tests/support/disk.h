/* Any block device, as the simulated client and the auditor see it. */
#ifndef FATFTL_TESTS_SUPPORT_DISK_H
#define FATFTL_TESTS_SUPPORT_DISK_H

#include <stddef.h>
#include <stdint.h>

/* Requests are multiples of 512 bytes. Each returns 0 or a negative errno. */
struct disk {
    int (*read)(void *context, void *buffer, size_t length_bytes, uint64_t offset);
    int (*write)(void *context, const void *buffer, size_t length_bytes, uint64_t offset);
    int (*flush)(void *context);
    int (*trim)(void *context, uint64_t length_bytes, uint64_t offset);
    void *context;
    uint64_t size_bytes;
};

/* Copies a disk to a sparse file, for fsck.fat and mtools. */
int disk_save(const struct disk *disk, const char *path);

#endif
