/* The server's key=value parameters. Functions return 0 or a negative errno, having reported it. */
#ifndef FATFTL_PLUGIN_PARAMETERS_H
#define FATFTL_PLUGIN_PARAMETERS_H

#include "base/memory.h"
#include "ftl/media.h"

#define PARAMETERS_HELP                                                                            \
    "[card=]CARD            A file, block device or NBD URI; several make an array.\n"             \
    "size=SIZE              The volume's size, when the card is created.\n"                        \
    "flush=nvram|card       What a flush makes durable (nvram if there is one, or a file).\n"      \
    "nvram=PATH             The pmem file or DAX device (CARD.nvram beside a file).\n"             \
    "nvram-size=SIZE        Its size when created, from 2M up (64M).\n"                            \
    "region=DIR:N%[:SIZE]   A class of files, its share and usual size; repeatable.\n"             \
    "page-size=SIZE         The card's page, when formatting (from sysfs, else 8K).\n"             \
    "erase-size=SIZE        Its erase unit, likewise (from sysfs, else 4M).\n"                     \
    "open-units=N           How many units it can have half-written (8).\n"                        \
    "reclaim=fat|trim       Take space back from deleted files, or only on TRIM.\n"                \
    "recover=repair|exact   After an unclean stop, mend files or leave each byte.\n"               \
    "read-only=true         Never write to the card or the NVRAM, as with nbdkit -r.\n"            \
    "stats=PATH             A JSON file, replaced about once a second."

/* Start from all zeros, with `options.report` set. */
struct parameters {
    struct ftl_options options;
    struct {
        ARRAY_OF(const char *);
    } cards;
    const char *nvram;
    uint64_t nvram_bytes;
    enum flush_mode flush;
    const char *stats;
    unsigned given; /* a bit for each key */
};

/* `value` must outlive `parameters`. */
int parameters_set(struct parameters *parameters, const char *key, const char *value);

/* Checks what no single parameter shows, and gives the names for media_open. */
int parameters_complete(const struct parameters *parameters, struct media_names *names);

void parameters_free(struct parameters *parameters);

#endif
