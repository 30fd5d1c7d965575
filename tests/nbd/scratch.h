/* A temporary directory for each test, its files, and the messages of the code under test. */
#ifndef FATFTL_TESTS_NBD_SCRATCH_H
#define FATFTL_TESTS_NBD_SCRATCH_H

#include <criterion/criterion.h>
#include <stdint.h>
#include <sys/stat.h>

#include "base/bytes.h"
#include "base/report.h"
#include "tests/support/prng.h"

/* For TestSuite's .init and .fini. The directory is on a disk, and becomes the current one. */
void scratch_enter(void);
void scratch_leave(void);

/* The path of a file on tmpfs that goes when the test ends. */
const char *scratch_tmpfs_file(void);

/* Collects messages in messages.log. */
extern const struct report scratch_report;

/* The content with a terminating zero, to free(). `length_bytes` may be null. */
char *scratch_load(const char *path, size_t *length_bytes);
void scratch_patch(const char *path, const void *bytes, size_t length_bytes, uint64_t offset);
void scratch_copy(const char *from, const char *to);
bool scratch_exists(const char *path);
bool scratch_mentions(const char *path, const char *text);
/* 0 if the file is missing. */
unsigned scratch_count(const char *path, const char *text);
struct stat scratch_status(const char *path);
void assert_mentions(const char *path, const char *text);

#define assert_reported(text) assert_mentions("messages.log", text)
#define reported_lines() scratch_count("messages.log", "\n")

#endif
