/* The file or device that holds a card or an NVRAM: locked, and its creation can be undone. */
#ifndef FATFTL_BASE_FILE_H
#define FATFTL_BASE_FILE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/stat.h>

#include "base/report.h"

enum file_access {
    FILE_READ,   /* shared with other readers */
    FILE_WRITE,  /* exclusive */
    FILE_CREATE, /* likewise, and a missing file is created empty */
};

struct file {
    int fd;
    char *path;
    struct stat found; /* as it was when opened */
    bool created;
    bool is_private;
    struct report report;
};

/*
 * Opens and locks `path`; the lock survives a fork. A missing file that is not to be created gives
 * -ENOENT with no report, since only the caller knows the way out.
 */
int file_open(struct file *file, const char *path, enum file_access access,
              const struct report *report);

/*
 * Likewise, in a folder where every user may create files. It is created with mode 0600, and
 * refused unless it is a regular file with one name, the effective user's, and closed to others.
 */
int file_open_private(struct file *file, const char *path, enum file_access access,
                      const struct report *report);

/* With `undo`, a file that was missing or empty is so again. */
void file_close(struct file *file, bool undo);

/* Whether it was a regular file with nothing in it. */
bool file_was_empty(const struct file *file);

/* Makes the file's content, size and name durable. */
int file_make_durable(const struct file *file);

/* All of it or an error: -ENOSPC or -EIO. */
int file_read(const struct file *file, void *buffer, size_t length_bytes, uint64_t offset);
int file_write(const struct file *file, const void *buffer, size_t length_bytes, uint64_t offset);

/* Likewise with the system's own negative errno, -ENODATA past the end, and no report. */
int file_try_read(const struct file *file, void *buffer, size_t length_bytes, uint64_t offset);
int file_try_write(const struct file *file, const void *buffer, size_t length_bytes,
                   uint64_t offset);

/* Whether `error`, a positive errno, is a lack of room. */
bool file_error_is_full(int error);

/* Reports that `action` failed with `error`, a positive errno. Returns -ENOSPC or -EIO. */
int file_failed(const struct file *file, const char *action, int error);

/* A number from the device's folder in sysfs, or from its disk's if it is a partition; else 0. */
uint64_t file_device_attribute(const struct file *file, const char *attribute);

/* Where a partition begins on its disk, in bytes; 0 for anything else. */
uint64_t file_partition_offset(const struct file *file);

#endif
