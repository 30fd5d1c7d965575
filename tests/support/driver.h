/* The inside of the simulated client, shared by its files. */
#ifndef FATFTL_TESTS_SUPPORT_DRIVER_H
#define FATFTL_TESTS_SUPPORT_DRIVER_H

#include "tests/support/client.h"
#include "tests/support/exfat_upcase.h"

struct inode {
    struct client_node node;
    uint32_t slot;       /* of the short entry in the parent, or the first of exFAT's set */
    uint32_t name_slots; /* before the one, or after the other */
    bool is_chained;     /* of exFAT */
    uint8_t attributes;
    uint32_t created;
    uint32_t modified;
    bool entry_stale; /* the parent's slot lags behind these fields, as it does in Linux */
    uint8_t *slots;   /* of a directory: all its clusters */
    struct {
        ARRAY_OF(uint8_t);
    } tail; /* of a file: nothing, or its last bytes from a sector boundary on */
    bool tail_dirty;
};

struct dirty_sector {
    uint64_t place;          /* on the disk */
    struct inode *directory; /* null for the FAT */
    size_t offset;           /* in the directory's slots, or in the FAT */
    bool chosen;             /* to be sent next */
};

struct client {
    struct disk disk;
    struct client_options options;
    struct fat32_layout layout;
    int error; /* the disk's first; nothing is sent after it */
    uint8_t *fat;
    uint32_t free_clusters;
    uint32_t next_cluster; /* where the search for a free one starts */
    bool info_dirty;
    uint32_t changes; /* stands in for the time of day */
    struct inode *root;
    struct inode *bitmap; /* of exFAT, cached like a directory */
    struct upcase upcase;
    struct {
        ARRAY_OF(struct dirty_sector);
    } dirty;
};

static inline struct inode *inode_of(struct client_node *node)
{
    return (struct inode *)node;
}

static inline bool driver_is_fatfs(const struct client *client)
{
    return client->options.order == CLIENT_FATFS;
}

/* driver_cache.c */
void driver_write(struct client *client, const void *bytes, size_t length_bytes, uint64_t place);
void driver_flush(struct client *client);
void driver_move_window(struct client *client, uint32_t cluster);
void driver_dirty_link(struct client *client, uint32_t cluster);
void driver_dirty_slots(struct client *client, struct inode *directory, uint32_t slot,
                        uint32_t count);
void driver_forget(struct client *client, const struct inode *directory);
void driver_send_fat(struct client *client);
void driver_send_directory(struct client *client, const struct inode *directory);
void driver_send_entry(struct client *client, const struct inode *inode);
void driver_send_info(struct client *client);
void driver_send_all(struct client *client);
void driver_mark_mounted(struct client *client, bool mounted);

/* driver_file.c */
int driver_grow(struct client *client, struct inode *inode, uint64_t bytes);
void driver_shrink(struct client *client, struct inode *inode, uint32_t bytes);
void driver_send_tail(struct client *client, struct inode *file);

/* driver_directory.c */
void driver_touch(struct client *client, struct inode *inode);
void driver_update_entry(struct client *client, struct inode *inode);

/* client.c */
struct inode *driver_new_inode(bool is_directory);
void driver_attach(struct inode *inode, struct inode *parent, const char *name);
void driver_detach(struct inode *inode);
void driver_free_inode(struct inode *inode);
struct inode *driver_lookup(struct client *client, const char *path, size_t length);

/* Ends a call that changed something, and gives its result. */
int driver_finish(struct client *client);

#endif
