/* A second opinion on the auditor, from dosfstools. */
#ifndef FATFTL_TESTS_CRASH_FSCK_H
#define FATFTL_TESTS_CRASH_FSCK_H

#include "tests/support/audit.h"

/* Fails unless `fsck.fat -n` finds nothing in the audited filesystem. */
void fsck_require_clean(const struct audit *audit);

#endif
