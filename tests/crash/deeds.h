/*
 * What an application can do to files: each deed goes to the simulated driver and into the ledger.
 * A deed that the driver refuses ends the trial.
 */
#ifndef FATFTL_TESTS_CRASH_DEEDS_H
#define FATFTL_TESTS_CRASH_DEEDS_H

#include "tests/crash/ledger.h"
#include "tests/support/client.h"

#define PATH_BYTES 1024

/* A mounted volume. */
struct mount {
    struct client *client;
    struct client_options options;
    struct disk disk;
    struct ledger *ledger;
};

/* Returns the end of the path, which is "" for the root. */
char *node_path(char path[PATH_BYTES], const struct client_node *node);

/* 0 if the ledger does not have it, or only as a stray. */
unsigned node_number(const struct mount *mount, const struct client_node *file);

struct client_node *deed_create(struct mount *mount, const char *path);
void deed_append(struct mount *mount, struct client_node *file, size_t length_bytes);
void deed_overwrite(struct mount *mount, struct client_node *file, size_t length_bytes,
                    size_t offset);
void deed_truncate(struct mount *mount, struct client_node *file, size_t size_bytes);
void deed_fsync(struct mount *mount, struct client_node *file);
void deed_remove(struct mount *mount, struct client_node *node);
void deed_sync_all(struct mount *mount);

/* The first lengthens only the chain, as in Linux; the second the size too, as in FatFs. */
void deed_fallocate(struct mount *mount, struct client_node *file, size_t size_bytes);
void deed_extend(struct mount *mount, struct client_node *file, size_t size_bytes);

/* Both do nothing if the path is taken, or lies within the directory that is to move. */
void deed_mkdir(struct mount *mount, const char *path);
void deed_rename(struct mount *mount, struct client_node *node, const char *path);

#endif
