/* A connection to the server, past its handshake, in the form that the kernel takes. */
#ifndef FATFTL_HOST_LINK_H
#define FATFTL_HOST_LINK_H

#include <stdbool.h>
#include <stdint.h>

struct link {
    int fd;
    uint64_t size_bytes;
    bool read_only;
    char description[32]; /* of the export */
};

/*
 * Returns 0, -ETIMEDOUT at the deadline, -ECONNREFUSED if nothing listens, or -EPROTO if the server
 * refused the export or hung up. It reports nothing: the server says why.
 */
int link_open(struct link *link, const char *socket_path, const char *export_name,
              uint64_t deadline_ms);

/* Closes our descriptor, if there is one. The kernel's stays connected. */
void link_close(struct link *link);

#endif
