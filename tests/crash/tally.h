/* What a campaign has covered. It lives in memory that is shared with each trial's process. */
#ifndef FATFTL_TESTS_CRASH_TALLY_H
#define FATFTL_TESTS_CRASH_TALLY_H

#include <stddef.h>
#include <stdint.h>

#define TALLY_MAX_ROWS 128

struct tally_row {
    const char *group; /* both are constants, so they mean the same in every process */
    const char *name;
    uint64_t count;
};

struct tally {
    uint64_t power_cuts; /* that were judged and passed; kills come on top */
    struct tally_row rows[TALLY_MAX_ROWS];
    size_t row_count;
};

void tally_count(struct tally *tally, const char *group, const char *name);

/* A line for each row: the count, the group and the name, with tabs between. */
void tally_print(struct tally *tally);

#endif
