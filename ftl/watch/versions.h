/* The volume with some sectors as they were at an earlier record, which the log still has. */
#ifndef FATFTL_FTL_WATCH_VERSIONS_H
#define FATFTL_FTL_WATCH_VERSIONS_H

#include "ftl/store/store.h"

struct versions {
    struct store *store;
    struct extents sources; /* volume sector to its source in the log */
};

struct sector_source versions_source(struct versions *versions);

/* The record's sectors read as it left them if `is_kept`, and else as they are now. */
void versions_note(struct versions *versions, const struct log_record *record, bool is_kept);

/* All sectors read as they are now. */
void versions_clear(struct versions *versions);

#endif
