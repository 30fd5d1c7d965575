/* A client's connection, to the export that it named. ftl/exports.h has the names. */
#ifndef FATFTL_PLUGIN_EXPORTS_H
#define FATFTL_PLUGIN_EXPORTS_H

#include "ftl/ftl.h"

struct connection {
    struct ftl *ftl;
    bool is_device;
};

/* May wait, as ftl/exports.h says. Returns null, having reported why, if it cannot be had. */
struct connection *export_open(struct ftl *ftl, const char *export_name);

/* Once its last request has ended. */
void export_close(struct connection *connection);

/* A constant, or null. */
const char *export_describe(const struct connection *connection);

#endif
