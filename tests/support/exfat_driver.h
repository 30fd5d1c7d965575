/*
 * What the simulated client does differently on exFAT.
 *
 * As Linux 6.1: fsync sends the file's data, its set, every other dirty sector and a FLUSH. Another
 * file's or a directory's new length waits for client_sync. A chain is written when its file first
 * leaves its row, and stays in the FAT when it is freed. A rename keeps the set's place if it fits.
 * As FatFs: the set goes last, and a directory's new length at once.
 */
#ifndef FATFTL_TESTS_SUPPORT_EXFAT_DRIVER_H
#define FATFTL_TESTS_SUPPORT_EXFAT_DRIVER_H

#include "tests/support/audit.h"
#include "tests/support/driver.h"

/* Takes the bitmap and the up-case table from the audit. */
void exfat_driver_load(struct client *client, struct audit *audit);

void exfat_driver_add_cluster(struct client *client, struct inode *inode);
void exfat_driver_free_from(struct client *client, struct inode *inode, uint32_t index);

/* Brings the cached set up to date. */
void exfat_driver_update_set(struct client *client, struct inode *inode);
void exfat_driver_send_set(struct client *client, const struct inode *inode);

/* Fills up to XSET_MAX_SLOTS slots and returns how many; 0 if the name is too long. */
uint32_t exfat_driver_encode_set(const struct client *client, uint8_t *set, const char *name);

/* Puts `set` where the inode says, with all but the name from `old`, or from a new inode. */
void exfat_driver_put_set(struct client *client, struct inode *inode, uint8_t *set,
                          const uint8_t *old);
void exfat_driver_erase(struct client *client, struct inode *parent, uint32_t slot, uint32_t count);

#endif
