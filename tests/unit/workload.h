/* Random file operations through the simulated client, and a record of what they should leave. */
#ifndef FATFTL_TESTS_UNIT_WORKLOAD_H
#define FATFTL_TESTS_UNIT_WORKLOAD_H

#include "tests/support/client.h"
#include "tests/unit/expect.h"

struct expected_file {
    char *path;
    bool is_directory;
    uint8_t *bytes;
    uint32_t size_bytes;
    uint32_t synced_bytes; /* from the start: fsynced, and not changed since */
};

/* Start with only the generator set. */
struct workload {
    struct prng prng;
    bool plain_names; /* only those that mtools can spell */
    unsigned names_made;
    struct {
        ARRAY_OF(struct expected_file);
    } files;
};

void workload_free(struct workload *workload);
void workload_run(struct workload *workload, struct client *client, unsigned steps);

/* After an unmount: the disk holds these files and no others. */
void workload_expect_all(const struct workload *workload, const struct disk *disk);

/* After a crash: every fsynced byte is in some file. The record then becomes what the disk has. */
void workload_expect_synced(struct workload *workload, const struct disk *disk);

/* Writes and fsyncs a new file, making its directories as needed. */
struct client_node *put_sample(struct client *client, struct sample sample);

/* Appends to a file until it is the whole sample. */
int grow_sample(struct client *client, struct client_node *file, struct sample sample);

#endif
