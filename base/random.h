/* A number that no other run is likely to get. It guards no secret. */
#ifndef FATFTL_BASE_RANDOM_H
#define FATFTL_BASE_RANDOM_H

#include <stdint.h>

uint64_t random_seed(void);

#endif
