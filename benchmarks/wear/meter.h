/* Feeds the writes that a card receives to every flash model, and turns the outcome into figures.
 */
#ifndef FATFTL_BENCHMARKS_WEAR_METER_H
#define FATFTL_BENCHMARKS_WEAR_METER_H

#include <stdint.h>

#include "benchmarks/flash/flash.h"
#include "card/card.h"

struct meter_geometry {
    uint64_t card_bytes;
    uint32_t page_bytes;
    uint32_t unit_bytes;
    uint32_t log_blocks; /* of BAST and FAST, which takes at least 2 */
};

#define METER_LOG_BLOCKS 8

struct meter_page {
    uint32_t writes;
    uint32_t requests; /* the writes that began here */
};

struct meter {
    struct meter_geometry geometry;
    struct flash *models[FLASH_KINDS];
    struct meter_page *pages;
    uint64_t written_bytes;
    uint64_t written_pages;
};

/* What was asked of the stack, to measure the card's work against. */
struct meter_load {
    uint64_t bytes;
    uint64_t clips; /* 0 if the card is not to be read as FAT32 */
};

/* The page-mapped model gets 7% of spare blocks, the gap between a GiB and a GB. */
void meter_init(struct meter *meter, struct meter_geometry geometry);
void meter_release(struct meter *meter);

/* A write to part of a page programs all of it. The bytes must lie within the card. */
void meter_write(struct meter *meter, uint64_t length_bytes, uint64_t offset);

/* Starts the count of FAT and directory writes afresh, leaving out the formatting. */
void meter_forget_pages(struct meter *meter);

/* Erases over the floor, which is one for each unit of the load. */
double meter_over_floor(const struct meter *meter, enum flash_kind kind, uint64_t load_bytes);

/* Prints a line "NAME VALUE" for each figure. */
void meter_print(const struct meter *meter, struct card *card, struct meter_load load);

#endif
