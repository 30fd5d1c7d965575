/*
 * Survives the SIGBUS from a page of a mapped file whose disk has died, or that was cut off.
 *
 * The page is replaced by one of ordinary memory, with what could still be read of it or else with
 * zeros, and the access goes on. Stores to it no longer reach the file. The handler is the
 * process's while any mapping is watched, and leaves every other SIGBUS to the one before it.
 */
#ifndef FATFTL_NVRAM_DEAD_PAGES_H
#define FATFTL_NVRAM_DEAD_PAGES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct dead_pages;

/* `bytes` is a mapping of `fd` from its start. Both must last until dead_pages_unwatch. */
struct dead_pages *dead_pages_watch(uint8_t *bytes, size_t size_bytes, int fd);

/* Like the next, it takes null for a mapping that is not watched. */
void dead_pages_unwatch(struct dead_pages *dead);

/* Whether any page has been replaced. Thread-safe, and as cheap as a load. */
bool dead_pages_found(const struct dead_pages *dead);

/*
 * Writes the replacements to the file, which makes a disk remap its bad sectors, and maps the file
 * there again. Only for a shared mapping that is not of pmem, while no other thread stores to it.
 * Returns whether no dead page is left.
 */
bool dead_pages_rewrite(struct dead_pages *dead);

#endif
