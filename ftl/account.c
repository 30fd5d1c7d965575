#include "ftl/account.h"

#include <stdio.h>
#include <string.h>

#include "base/memory.h"

struct account *account_take(const struct media *media, bool with_units)
{
    size_t count = 0;
    struct ftl_unit *units = with_units ? ftl_survey(media->ftl, &count) : NULL;
    struct account *account = memory_zeroed(1, sizeof *account + count * sizeof *units);

    account->unit_count = count;
    if (units)
        memcpy(account->units, units, count * sizeof *units);
    free(units);
    ftl_status(media->ftl, &account->status);
    snprintf(account->card_name, ACCOUNT_TEXT_BYTES, "%s", media->card->name);
    snprintf(account->nvram_name, ACCOUNT_TEXT_BYTES, "%s",
             media->nvrams.current ? media->nvrams.current->name : "");
    if (account->status.opaque_reason)
        snprintf(account->opaque_reason, ACCOUNT_TEXT_BYTES, "%s", account->status.opaque_reason);
    return account;
}
