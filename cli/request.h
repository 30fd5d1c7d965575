/* What the command line asks for. */
#ifndef FATFTL_CLI_REQUEST_H
#define FATFTL_CLI_REQUEST_H

#include "ftl/media.h"

enum argument {
    ARGUMENT_SIZE = 1 << 0,
    ARGUMENT_PAGE_SIZE = 1 << 1,
    ARGUMENT_ERASE_SIZE = 1 << 2,
    ARGUMENT_FAT32 = 1 << 3,
    ARGUMENT_FORCE = 1 << 4,
    ARGUMENT_JSON = 1 << 5,
    ARGUMENT_REPAIR = 1 << 6,
    ARGUMENT_SVG = 1 << 7,
    ARGUMENT_NVRAM = 1 << 8,
    ARGUMENT_HELP = 1 << 9,
    ARGUMENT_VERSION = 1 << 10,
    ARGUMENT_ARRAY = 1 << 11, /* more than one CARD */
    ARGUMENT_IMAGE = 1 << 12, /* after the last CARD */
    ARGUMENT_MBR = 1 << 13,
    ARGUMENT_DATA = 1 << 18,
    ARGUMENT_PARTITION = 1 << 20,
    ARGUMENT_EXFAT = 1 << 21,
};

struct request {
    unsigned given; /* of enum argument */
    struct media_names names;
    struct ftl_options options;
    const char *output; /* IMAGE, or the FILE of --svg */
};

/*
 * Fills in `request`, which starts as zeros but for `options.report`. `argv[0]` is the command, and
 * `allowed` what it takes besides --nvram, --help and --version. Returns 0, or -EINVAL having
 * reported why.
 */
int request_parse(struct request *request, unsigned allowed, int argc, char **argv);

/* getopt_long began at `start`, and gave `found` for an option that it could not read. */
int request_refuse_option(const struct report *report, const char *command, int found, int start,
                          char **argv);

#endif
