/*
 * Asking a running server about its card, with no path to agree on and no user to name.
 *
 * The server listens on an abstract Unix socket named by a random number, and holds a write lock on
 * the byte of the card at that offset, far past its end. Only who may write to the card can do
 * that, so the lock both leads to the server and vouches for it. The asker passes a descriptor of
 * the card, which shows that it may read it.
 */
#ifndef FATFTL_HOST_INQUIRY_H
#define FATFTL_HOST_INQUIRY_H

#include "ftl/account.h"

struct inquiries;

/*
 * The server's side, on cards that it has opened for writing, before a fork or chdir. Returns null
 * if it cannot be had, as for an NBD URI; serving does not depend on it.
 */
struct inquiries *inquiries_open(const struct media_names *names);

/* Answers from a thread. Both take null. */
void inquiries_start(struct inquiries *inquiries, const struct media *media);
void inquiries_close(struct inquiries *inquiries);

/* As account_take. Returns 0, -ESRCH with no report if no server has the card, or another errno. */
int inquiry_ask(const char *card, bool with_units, struct account **account,
                const struct report *report);

#endif
