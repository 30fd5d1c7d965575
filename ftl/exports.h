/* The NBD exports that are not just the volume, as every other name is. */
#ifndef FATFTL_FTL_EXPORTS_H
#define FATFTL_FTL_EXPORTS_H

/* Read-only: the volume as it was at the moment of connection, and mended. */
#define EXPORT_SNAPSHOT ".snapshot"

/*
 * The volume, for a client that sends its unanswered requests again on a new connection. It has one
 * connection at a time: the next waits until every request of the last has ended, or a write from
 * the old one could land on top of a later one.
 */
#define EXPORT_DEVICE ".device"

/* Its description, if this start gave back every write that the last server acknowledged. */
#define EXPORT_DEVICE_CONTINUES "continued"

#endif
