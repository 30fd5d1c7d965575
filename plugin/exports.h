/* A client's connection, to the export that it named. ftl/exports.h has the names. */
#ifndef FATFTL_PLUGIN_EXPORTS_H
#define FATFTL_PLUGIN_EXPORTS_H

#include "ftl/snapshot.h"

struct connection {
    struct ftl *ftl;
    struct snapshot *snapshot; /* if not null, what is read in place of the volume */
    bool is_device;
};

/* May wait, as ftl/exports.h says. Returns null, having reported why, if it cannot be had. */
struct connection *export_open(struct ftl *ftl, const char *export_name);

/* Once its last request has ended. */
void export_close(struct connection *connection);

int export_read(const struct connection *connection, void *buffer, size_t length_bytes,
                uint64_t offset);
uint64_t export_extent(const struct connection *connection, uint64_t offset, bool *is_hole);

/* A constant, or null. */
const char *export_describe(const struct connection *connection);

#endif
