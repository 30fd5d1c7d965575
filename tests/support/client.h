/*
 * A simulated FAT32 and exFAT driver (exfat_driver.h says what differs). It keeps the FAT and the
 * directories in a write-back cache, and sends them in the order of Linux 6.1's vfat or of FatFs.
 * It is deterministic.
 *
 * Paths are UTF-8 from the root, such as "/DCIM/Clip 1.mp4", and match exactly. Functions return 0
 * or a negative errno. -ENOSPC from a full volume changes nothing; after an error from the disk,
 * every call fails and the client is good only for client_abandon.
 */
#ifndef FATFTL_TESTS_SUPPORT_CLIENT_H
#define FATFTL_TESTS_SUPPORT_CLIENT_H

#include "tests/support/prng.h"
#include "tests/support/runs.h"

enum client_order {
    /*
     * fsync sends the file's data, the sector with its short entry, every dirty FAT sector and a
     * FLUSH. Other directory sectors wait for client_sync or client_write_back; so does FSInfo.
     * Sync and unmount send no FLUSH. The boot sector is marked dirty while mounted.
     */
    CLIENT_LINUX,
    /* fsync sends data, FAT, entry, FSInfo and FLUSH. A change of names is synced at once. */
    CLIENT_FATFS,
};

/* All zeros is Linux with no data cache. */
struct client_options {
    enum client_order order;
    bool first_fit;      /* instead of next-fit */
    bool first_fat_only; /* never writes the mirror */
    bool discard;        /* TRIMs clusters as it frees them, before the FAT shows it */
    bool synchronous;    /* -o sync: every call ends with client_sync and a FLUSH */
    bool never_flush;
    /* As FatFs: holds one sector of the FAT, and of a file only its last partial one. */
    bool has_window;
    size_t cache_bytes; /* appends to a file wait for its fsync, or until there are this many */
};

/* A file or directory; read-only to callers. It lives until it is removed or unmounted. */
struct client_node {
    char *name;
    bool is_directory;
    uint32_t size_bytes;
    struct runs clusters;
    struct client_node *parent;
    struct client_node *first_child; /* oldest first */
    struct client_node *next_sibling;
};

struct client;

/* The volume must be sound. `disk` is copied. */
int client_mount(struct client **client, const struct disk *disk,
                 const struct client_options *options);

/* Syncs and marks the volume clean. Frees `client` either way. */
int client_unmount(struct client *client);

/* Frees `client`, and what it had cached is lost. */
void client_abandon(struct client *client);

/* Null if there is none. "/" is the root. */
struct client_node *client_find(struct client *client, const char *path);

uint64_t client_free_bytes(const struct client *client);
uint32_t client_cluster_bytes(const struct client *client);

/* The parent must exist, and the name must not. `file` may be null. */
int client_create(struct client *client, const char *path, struct client_node **file);
int client_mkdir(struct client *client, const char *path);

/* unlink, or rmdir of an empty directory. */
int client_remove(struct client *client, struct client_node *node);

/* Renames or moves to a path that does not exist. */
int client_rename(struct client *client, struct client_node *node, const char *path);

/* Sets the read-only, hidden, system and archive bits, and the time as FAT's date << 16 | time. */
int client_setattr(struct client *client, struct client_node *node, uint8_t attributes,
                   uint32_t modified);

int client_append(struct client *client, struct client_node *file, const void *data,
                  size_t length_bytes);

/* Within the file's size. */
int client_overwrite(struct client *client, struct client_node *file, const void *data,
                     size_t length_bytes, uint32_t offset);

/* To the file's size or less. Also frees what client_fallocate reserved. */
int client_truncate(struct client *client, struct client_node *file, uint32_t size_bytes);

/*
 * Makes the chain long enough for `size_bytes` and keeps the size. Unmounting trims it again. On
 * exFAT, which has no such thing, it does nothing.
 */
int client_fallocate(struct client *client, struct client_node *file, uint32_t size_bytes);

/* Raises the size and writes no data, as FatFs does for f_expand or a seek past the end. */
int client_extend(struct client *client, struct client_node *file, uint32_t size_bytes);

/* Of a file or a directory. */
int client_fsync(struct client *client, struct client_node *node);

/* Sends everything: data, then the rest in the order of its place on the disk. */
int client_sync(struct client *client);

/* Background write-back: sends each dirty FAT or directory sector with the given chance. */
int client_write_back(struct client *client, struct prng *prng, unsigned percent);

#endif
