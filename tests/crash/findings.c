#include "tests/crash/findings.h"

#include "base/bytes.h"
#include "tests/crash/verdict.h"

static unsigned identify(const struct found *found)
{
    const char *name = strrchr(found->file->path, '/') + 1;

    if (strstr(name, ".TMP") && origin_of(found->first_word).index == 0)
        return origin_of(found->first_word).number;
    return ledger_number(name);
}

struct findings findings_read(const struct audit *audit)
{
    struct findings findings = {0};

    ARRAY_EACH (file, &audit->files) {
        if (file->is_directory || file->past_end_mark)
            continue;
        size_t length = audit_readable_bytes(audit, file);
        struct found found = {.audit = audit, .file = file, .count = divide_up(length, WORD_BYTES)};
        require(audit_read(audit, file, &found.first_word, min64(length, WORD_BYTES), 0),
                "reading a file");
        found.number = identify(&found);
        ARRAY_PUSH(&findings, found);
    }
    return findings;
}

void findings_free(struct findings *findings)
{
    ARRAY_FREE(findings);
}

/* Most of a cut's time would go to copying, but one file at a time stays in the processor's cache.
 */
const uint64_t *found_words(const struct found *found)
{
    static struct words buffer;
    size_t length = audit_readable_bytes(found->audit, found->file);

    buffer.items = memory_reserve(buffer.items, &buffer.capacity, found->count + 1, WORD_BYTES);
    buffer.items[length / WORD_BYTES] = 0;
    require(audit_read(found->audit, found->file, buffer.items, length, 0), "reading a file");
    return buffer.items;
}

static bool is_wanted(uint64_t word, size_t index, const struct wanted *wanted)
{
    uint32_t stamp = origin_of(word).stamp;

    return word_belongs(word, wanted->number, index) && stamp > wanted->after_stamp &&
           (!wanted->is_oldest || index >= wanted->likely->count ||
            stamp >= origin_of(wanted->likely->items[index]).stamp);
}

size_t found_count(const struct found *found, struct wanted wanted)
{
    const size_t step = SECTOR_BYTES / WORD_BYTES;
    size_t alike = min64(found->count, wanted.likely->count);
    size_t i = 0;

    if (found->count == 0 || !is_wanted(found->first_word, 0, &wanted))
        return 0;
    const uint64_t *words = found_words(found);
    /* A recording goes in order, so the last word of a sector is its oldest. */
    while (i < found->count && is_wanted(words[i], i, &wanted)) {
        bool skips = i % step == 0 && i + step <= alike &&
                     origin_of(words[i + step - 1]).stamp > wanted.after_stamp &&
                     memcmp(words + i, wanted.likely->items + i, SECTOR_BYTES) == 0;
        i += skips ? step : 1;
    }
    return i;
}

const struct found *findings_best(const struct findings *findings, struct wanted wanted,
                                  size_t *words)
{
    const struct found *best = NULL;

    *words = 0;
    ARRAY_EACH (found, findings) {
        if (best && origin_of(found->first_word).number != wanted.number)
            continue;
        if (wanted.path && strcmp(found->file->path, wanted.path) != 0)
            continue;
        size_t count = found_count(found, wanted);
        if (count > *words || (wanted.path && !best)) {
            best = found;
            *words = count;
        }
    }
    return best;
}

void findings_resume(struct ledger *ledger, const struct audit *audit)
{
    struct findings findings = findings_read(audit);

    ledger_recover(ledger);
    ARRAY_EACH (found, &findings) {
        struct wanted own = {.number = found->number, .likely = &(struct words){0}};
        size_t namesakes = 0;
        ARRAY_EACH (other, &findings)
            namesakes += other->number == found->number;
        if (ledger_file(ledger, found->number) && namesakes == 1 &&
            found_count(found, own) * WORD_BYTES == found->file->size_bytes)
            ledger_keep(ledger, found->number, found->file->path, found_words(found), found->count);
    }
    ledger_drop_strays(ledger);
    findings_free(&findings);
}
