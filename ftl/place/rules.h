/* The decisions of placement, as plain functions: no lock, no I/O, and no change to anything. */
#ifndef FATFTL_FTL_PLACE_RULES_H
#define FATFTL_FTL_PLACE_RULES_H

#include "ftl/place/homes.h"
#include "ftl/store/store.h"

/* New data and names are on the card view within ten seconds; this leaves time to write them. */
#define DUE_MS 7500U

/* Overwrites, and deletions while a file grows, wait this long for company. */
#define LAZY_MS 300000U

/* A file's data, size and chain can reach the volume this far apart. */
#define FILE_DATA_LAG_MS 60000U

/* What a batch must achieve. */
struct urgency {
    uint64_t horizon;     /* whatever depends on the log before this must go */
    uint64_t grace_bytes; /* except nameless data and the bases of newer deltas, by this much */
    bool is_early;        /* nothing waits for a checkpoint yet */
    bool may_carry;       /* to the log's head, instead of to the card */
    bool is_flush;        /* recordings go as far as they waste no space; the card view can wait */
    bool close_files;
    bool is_last;
};

/* How much of the log must go. `is_pressed` if a writer waits for room. */
struct urgency rule_urgency(const struct store_level *level, bool is_pressed, bool is_last);

/* A checkpoint persists what is staged, so a drain first places the bulk that came meanwhile. */
bool rule_drain_goes_on(const struct store_level *level, uint64_t horizon);

/* Whether a file has been left alone long enough to count as closed. */
bool rule_is_idle(const struct file *file, uint64_t now_ms);

/* Whether it has had data or clusters just now, however often it has been closed before. */
bool rule_is_being_written(const struct file *file, uint64_t now_ms);

/* Whether the close of an idle file can still wait for a successor that began right after it. */
bool rule_may_await_successor(const struct file *file, uint64_t now_ms);

/* Whether a settled sector may still be waiting for its first data. */
bool rule_may_lack(const struct file *file, uint32_t sector, uint64_t now_ms);

/*
 * Whether the last `unwritten` sectors of a file are pre-allocated space that may yet be written.
 * If so they are not filled with zeros, which would cost the card the file twice.
 */
bool rule_awaits_data(const struct file *file, uint32_t unwritten, const struct layout *layout,
                      uint64_t now_ms);

/* Whether a finished file has left so little of its `size` unwritten that it is filled at once. */
bool rule_is_nearly_full(uint32_t written, uint32_t size);

/* Whether a row [start, end), among all the `staged` sectors of a file's overwrites, is a
 * recording. */
bool rule_is_rewrite(const struct file *file, uint32_t start, uint32_t end, uint32_t staged,
                     uint32_t page_sectors);

/* Whether the card view may go on lacking this much: it never lacks more than the log holds. */
bool rule_may_put_off(uint64_t sectors, uint64_t capacity_bytes);

/* Whether a file is too small for a lane of its own, and to tell its class's usual size. */
bool rule_is_small(uint64_t size_bytes, uint32_t unit_sectors);

/* Whether a file has about the usual size of its class, so that a new one may be its successor. */
bool rule_is_full_grown(uint64_t size_bytes, uint64_t usual_bytes);

/* Whether a file that has this size when it is first placed was written in one go, and is over. */
bool rule_came_whole(uint64_t size_bytes, uint64_t usual_bytes);

/* How long a file is expected to get: a little over the usual, or else twice what it is. */
uint64_t rule_goal_bytes(uint64_t settled_bytes, uint64_t usual_bytes, uint32_t segment_sectors);

/*
 * Up to which sector a growing file's data, which ends at `end`, is final: its client will write
 * the last of its pages again. Whole sectors that are due count all the same, or the card would
 * lack more than one partial page.
 */
uint32_t rule_steady_end(uint32_t end, uint32_t due_end, uint64_t size_bytes,
                         uint32_t page_sectors);

/* The cluster of the card view that has `card_sector` as its sector `within`, or 0. */
uint32_t rule_home_of(const struct fs_geometry *view, uint32_t card_sector, uint32_t within);

/* In what multiples of sectors scattered writes are placed. */
uint32_t rule_grain(const struct store_level *level, const struct layout *layout);

#endif
