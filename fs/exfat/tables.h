/* The bitmap and the up-case table of a filesystem that we make: in a row, from `tables_cluster`.
 */
#ifndef FATFTL_FS_EXFAT_TABLES_H
#define FATFTL_FS_EXFAT_TABLES_H

#include "fs/common/tree.h"

/* A label, the two tables and a GUID. */
#define EXFAT_ROOT_SLOTS 4U

/* Returns how many clusters they take. Unless `links` is null, chains them there. */
uint32_t exfat_tables_chain(const struct fs_geometry *geometry, struct extents *links);

/* The sectors that hold each. */
struct extent exfat_tables_bitmap(const struct fs_geometry *geometry);
struct extent exfat_tables_upcase(const struct fs_geometry *geometry);

/* Makes the entries that begin a root, with the label and the GUID of `model`. Returns how many. */
uint32_t exfat_tables_list(const struct fs_geometry *geometry, const struct fs_directory *model,
                           struct fs_slot slots[EXFAT_ROOT_SLOTS]);

#endif
