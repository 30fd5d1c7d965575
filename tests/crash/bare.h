/* Promise 5: what a PC must find on the bare card. Each returns null, or the fault in words. */
#ifndef FATFTL_TESTS_CRASH_BARE_H
#define FATFTL_TESTS_CRASH_BARE_H

#include "tests/crash/ledger.h"
#include "tests/crash/machine.h"

/* Which files to judge. */
enum scope {
    SCOPE_ALL,
    SCOPE_JUST_DUE,
    /* A name that moves must leave its old place first, so a newly named file may be a lost chain.
     */
    SCOPE_BETWEEN_NAMES,
};

/* What is due is there: new data less a last partial page, names, and no version that is too old.
 */
const char *bare_missing_due(const struct ledger *ledger, const struct audit *audit,
                             uint32_t page_bytes, enum scope scope);

/* The same of the machine's card, which must also be FAT32 with no cross-link. */
const char *bare_fault(const struct ledger *ledger, struct machine *machine, enum scope scope);

/* The same, had the cuts spared the pages that are written in place: boot, FAT and directories. */
const char *bare_fault_besides_view_pages(const struct ledger *ledger,
                                          const struct machine *machine, enum scope scope);

#endif
