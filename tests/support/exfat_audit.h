/* The exFAT half of the auditor. It shares no code with the engine's fs/. */
#ifndef FATFTL_TESTS_SUPPORT_EXFAT_AUDIT_H
#define FATFTL_TESTS_SUPPORT_EXFAT_AUDIT_H

#include "tests/support/audit.h"

/* For audit_open, once it has found the layout. */
int exfat_audit(struct audit *audit);

#endif
