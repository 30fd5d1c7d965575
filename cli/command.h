/* The commands of fatftl. */
#ifndef FATFTL_CLI_COMMAND_H
#define FATFTL_CLI_COMMAND_H

#include "cli/request.h"
#include "ftl/account.h"

/* Scripts depend on these; fatftl(1) lists them. */
enum exit_status {
    STATUS_DONE = 0,
    STATUS_FAILED = 1,
    STATUS_USAGE = 2,
    STATUS_PROBLEMS = 3,
};

/* Each works on an open volume, and reports why if it fails. */
enum exit_status command_format(const struct request *request, struct media *media);
enum exit_status command_adopt(const struct request *request, struct media *media);
enum exit_status command_check(const struct request *request, struct media *media);
enum exit_status command_export(const struct request *request, struct media *media);

/* Before that: whether the card is a plain one with something to say about it, and then how it
 * went. */
bool command_check_plain(const struct request *request, enum exit_status *status);

/* These need only an account of it, which may be a running server's. */
enum exit_status command_info(const struct request *request, const struct account *account);
enum exit_status command_map(const struct request *request, const struct account *account);

#endif
