/*
 * Several cards striped into one.
 *
 * Chunks of up to 64 KiB go round-robin over the members, so that a member sees one sequential
 * request for each request to the array, and one whole unit for each unit of the array.
 *
 * Until its `start` operation is called the array has no threads: it visits the members in order,
 * from the calling thread, and is deterministic. After it, each member has a queue and a worker.
 *
 * Each member carries a label; card/label.h gives its bytes and the rule that tells a power cut
 * from a member that is out of date. Labels are written before the first write and at close.
 */
#ifndef FATFTL_CARD_ARRAY_H
#define FATFTL_CARD_ARRAY_H

#include "card/label.h"

/* The size that each of `count` new members needs for an array of `options->create_bytes`. */
uint64_t array_member_bytes(size_t count, const struct card_options *options);

/*
 * Builds the array over 2 to ARRAY_MAX_MEMBERS open cards, given in any order. Blank cards make a
 * new array, in the order given; with `options->force`, so do any that are not one array already.
 * On success, closing the array closes the members; on failure they stay the caller's.
 */
int array_open(struct card **array, struct card *const *cards, size_t count,
               const struct card_options *options);

#endif
