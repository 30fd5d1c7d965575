/* The commands that start and stop a server. They open no volume, and take other options. */
#ifndef FATFTL_CLI_SERVE_H
#define FATFTL_CLI_SERVE_H

#include "cli/command.h"
#include "host/server.h"

struct serve_request {
    struct order order;
    const char *directory;
    bool help;
    bool version;
    bool snapshot;
    bool stop;
    bool lazy;
    bool fake; /* do nothing, as mount -f */
};

struct serve_command {
    const char *short_options; /* for getopt, after its leading colon */
    const char *long_options;  /* the letters in serve.c's table of those that it takes */
    bool takes_cards;
    bool takes_directory;
    int (*run)(const struct serve_request *request, const struct report *report);
};

extern const struct serve_command serve_mount, serve_umount, serve_gadget;

/* With the options that mount(8) and umount(8) pass to a helper. */
extern const struct serve_command serve_mount_helper, serve_umount_helper;

/*
 * Fills in `request`, which starts as zeros, and whose `order.options` the caller frees. Returns 0,
 * or -EINVAL having reported why.
 */
int serve_parse(struct serve_request *request, const struct serve_command *command,
                const char *name, int argc, char **argv, const struct report *report);

#endif
