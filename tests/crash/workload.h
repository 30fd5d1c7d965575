/* What clients do to the volume in a trial. Each begins the trial, and runs it to its end. */
#ifndef FATFTL_TESTS_CRASH_WORKLOAD_H
#define FATFTL_TESTS_CRASH_WORKLOAD_H

#include "tests/crash/trial.h"

/* raw.c: writes of any size and alignment, small changes, zeroes and flushes. */
void workload_raw(struct trial *trial);

/* The same on a volume that is full and stays so, which keeps the cleaner at work. */
void workload_raw_full(struct trial *trial);

/* files.c: a simulated FAT32 driver, on a new card or an adopted one. */
void workload_recorder(struct trial *trial);
void workload_cameras(struct trial *trial);
void workload_random_files(struct trial *trial);
void workload_adoption(struct trial *trial);

/* stream.c: requests that were captured from Linux's vfat driver. */
void workload_stock_driver(struct trial *trial);

/* migration.c: the first start on a card and an NVRAM of format version 1. */
void workload_migration(struct trial *trial);

#endif
