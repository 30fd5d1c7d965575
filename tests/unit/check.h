/* Assertions that name the case in hand, with or without Criterion. */
#ifndef FATFTL_TESTS_UNIT_CHECK_H
#define FATFTL_TESTS_UNIT_CHECK_H

#include <stdbool.h>

#define COUNT_OF(array) (sizeof(array) / sizeof *(array))

/* Seeded tests run a few seeds from 0. FATFTL_TEST_SEED and FATFTL_TEST_SEEDS choose others. */
unsigned first_seed(void);
bool next_case(unsigned seed, unsigned usual_count);

#define EACH_SEED(seed, usual) for (unsigned seed = first_seed(); next_case(seed, usual); seed++)

/* Names the case in hand, for the message of any failure that follows. */
void in_case(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Each test program links one: that of failure.c with Criterion, else that of failure_plain.c. */
void fail_test(void) __attribute__((noreturn));

void fail_at(const char *file, int line, const char *format, ...)
    __attribute__((format(printf, 3, 4), noreturn));

#define REQUIRE(condition, ...) ((condition) ? (void)0 : fail_at(__FILE__, __LINE__, __VA_ARGS__))
#define CHECK(condition) REQUIRE(condition, "%s", #condition)
#define OK(call) require_zero((call), #call, __FILE__, __LINE__)

void require_zero(int result, const char *call, const char *file, int line);

#endif
