/*
 * Preloaded into nbdkit after a sanitizer's runtime, and linked to be initialised first.
 *
 * The runtime starts at the first malloc. In nbdkit that would be inside p11-kit's call to
 * newlocale, where starting it breaks glibc's locale lock, and the next use of the lock would hang.
 */
#include <stdlib.h>

__attribute__((constructor)) static void start_the_runtime(void)
{
    void *volatile block = malloc(1);

    free(block);
}
