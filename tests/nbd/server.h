/* Real nbdkit servers for C tests. One called NAME has NAME.sock and NAME.log in the scratch. */
#ifndef FATFTL_TESTS_NBD_SERVER_H
#define FATFTL_TESTS_NBD_SERVER_H

#include <sys/types.h>

#include "tests/nbd/scratch.h"

#define SERVER_URI(name) "nbd+unix:///?socket=" name ".sock"

struct server {
    const char *name;
    const char *arguments[16]; /* for nbdkit, where `fatftl` is the plugin just built */
    pid_t pid;
};

/* Returns whether it is serving; the only other outcome allowed is a refusal, with status 1. */
bool server_try_start(struct server *server);
void server_start(struct server *server);

/* Asks it to stop, and returns its exit status. */
int server_terminate(struct server *server);

/* These assert that the stop was clean, and that the server lived until it was killed. */
void server_stop(struct server *server);
void server_kill(struct server *server);

/* Its messages so far, for an assertion that is failing. */
char *server_log(const struct server *server);

#endif
