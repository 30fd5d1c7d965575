/* An input is a script of changes to a sound specimen, so no target needs a corpus to start from.
 */
#ifndef FATFTL_TESTS_FUZZ_INPUT_H
#define FATFTL_TESTS_FUZZ_INPUT_H

#include <assert.h>

#include "base/bytes.h"
#include "base/memory.h"
#include "tests/support/disk.h"

/* Each target defines these. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);
extern const unsigned usual_inputs; /* in `make check` */

/* Aborts unless the call returns 0. */
#define MUST(call)                                                                                 \
    do {                                                                                           \
        int must_error_ = (call);                                                                  \
        assert(must_error_ == 0 && #call);                                                         \
    } while (0)

struct input {
    const uint8_t *next;
    size_t left_bytes;
};

/* Offsets of the sectors that are worth changing. */
struct targets {
    ARRAY_OF(uint64_t);
};

/* In [0, limit); 0 once the input is used up. */
uint32_t input_below(struct input *input, uint32_t limit);

/* Makes one change to one of the sectors, and returns its offset. */
uint64_t input_poke(struct input *input, const struct disk *disk, const struct targets *targets);

/* Adds the sectors in [from, end) that are not zeros. */
void targets_add_written(struct targets *targets, const struct disk *disk, uint64_t from,
                         uint64_t end);

#endif
