/* Promise 4: what a volume must hold after a repair. Both end the trial if it does not. */
#ifndef FATFTL_TESTS_CRASH_REPAIRED_H
#define FATFTL_TESTS_CRASH_REPAIRED_H

#include "tests/crash/ledger.h"

/*
 * Every fsynced byte is in a file. A file whose name was flushed has that path, and a size that its
 * client has given it since its last fsync. No file shows older bytes of another.
 */
void repaired_judge(const struct ledger *ledger, const struct audit *volume);

/*
 * Against the same volume without the repair: sound files are as they were, and each new .CHK file
 * holds data that had no other place.
 */
void repaired_compare(const struct ledger *ledger, const struct audit *before,
                      const struct audit *after);

#endif
