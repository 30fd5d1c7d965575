#include "tests/crash/ledger.h"

#include <stdio.h>

#include "base/bytes.h"
#include "tests/crash/verdict.h"

#define CARD_LAG_MS 10000U
#define NUMBER_DIGITS 5

/* The two are inverses modulo 2^64. Scrambling keeps file data from compressing. */
#define SCRAMBLE UINT64_C(0x9E3779B97F4A7C15)
#define UNSCRAMBLE UINT64_C(0xF1DE83E19937733D)

struct origin {
    unsigned number; /* 16 bits */
    uint32_t stamp;  /* 24 bits */
    size_t index;    /* 24 bits */
};

static uint64_t make_word(struct origin origin)
{
    uint64_t word = ((uint64_t)origin.number << 48 | (uint64_t)origin.stamp << 24 | origin.index);

    word *= SCRAMBLE;
    return (word ^ word >> 32) * SCRAMBLE;
}

static struct origin origin_of(uint64_t word)
{
    word *= UNSCRAMBLE;
    word = (word ^ word >> 32) * UNSCRAMBLE;
    return (struct origin){(unsigned)(word >> 48), word >> 24 & 0xFFFFFF, word & 0xFFFFFF};
}

static bool belongs(uint64_t word, unsigned number, size_t index)
{
    return origin_of(word).number == number && origin_of(word).index == index;
}

static void resize(struct words *words, size_t count)
{
    words->items = memory_reserve(words->items, &words->capacity, count + 1, WORD_BYTES);
    words->count = count;
}

static void clear_file(struct ledger_file *file)
{
    ARRAY_FREE(&file->latest);
    ARRAY_FREE(&file->synced);
    ARRAY_FREE(&file->recent);
}

void ledger_free(struct ledger *ledger)
{
    ARRAY_EACH (file, ledger)
        clear_file(file);
    ARRAY_FREE(ledger);
}

unsigned ledger_number(const char *name)
{
    return strspn(name, "0123456789") == NUMBER_DIGITS ? (unsigned)strtoul(name, NULL, 10) : 0;
}

struct ledger_file *ledger_file(const struct ledger *ledger, unsigned number)
{
    return number >= 1 && number <= ledger->count ? &ledger->items[number - 1] : NULL;
}

unsigned ledger_create(struct ledger *ledger)
{
    ARRAY_PUSH(ledger, (struct ledger_file){0});
    return (unsigned)ledger->count;
}

const void *ledger_write(struct ledger *ledger, unsigned number, size_t length_bytes, size_t offset)
{
    struct ledger_file *file = ledger_file(ledger, number);
    size_t end = (offset + length_bytes) / WORD_BYTES;

    if (end > file->latest.count)
        resize(&file->latest, end);
    ledger->stamp++;
    for (size_t i = offset / WORD_BYTES; i < end; i++)
        file->latest.items[i] = make_word((struct origin){number, ledger->stamp, i});
    return file->latest.items + offset / WORD_BYTES;
}

void ledger_shrink(struct ledger *ledger, unsigned number, size_t size_bytes)
{
    struct ledger_file *file = ledger_file(ledger, number);
    size_t words = size_bytes / WORD_BYTES;

    file->kept_words = file->has_shrunk ? min64(file->kept_words, words) : words;
    file->has_shrunk = true;
    file->latest.count = min64(file->latest.count, words);
    file->synced.count = min64(file->synced.count, words);
    file->due_words = min64(file->due_words, words);
    ARRAY_EACH (sync, &file->recent)
        sync->words = min64(sync->words, words);
}

/* How much was appended to a file after `stamp` and since its last fsync, in whole sectors. */
static size_t count_newer_bytes(const struct ledger_file *file, uint32_t stamp)
{
    size_t step = SECTOR_BYTES / WORD_BYTES;
    size_t start = file->latest.count;

    while (start >= file->synced.count + step &&
           origin_of(file->latest.items[start - step]).stamp > stamp)
        start -= step;
    return (file->latest.count - start) * WORD_BYTES;
}

void ledger_sync(struct ledger *ledger, unsigned number)
{
    struct ledger_file *file = ledger_file(ledger, number);
    size_t words = file->latest.count;

    file->synced_at = ledger->stamp;
    if (words == 0)
        return;
    ARRAY_EACH (other, ledger)
        ARRAY_EACH (sync, &other->recent)
            sync->newer_bytes += count_newer_bytes(file, sync->stamp);
    resize(&file->synced, words);
    memcpy(file->synced.items, file->latest.items, words * WORD_BYTES);
    ARRAY_PUSH(&file->recent, (struct recent_sync){ledger->now_ms, ledger->stamp, 0, words});
}

void ledger_sync_all(struct ledger *ledger)
{
    for (unsigned number = 1; number <= ledger->count; number++) {
        struct ledger_file *file = ledger_file(ledger, number);
        if (file->is_moving)
            file->due_words = file->recent.count = 0;
        file->is_moving = false;
        if (file->latest.count)
            ledger_sync(ledger, number);
    }
}

bool ledger_age(struct ledger *ledger, uint64_t now_ms, size_t nvram_bytes)
{
    bool found = false;

    ledger->now_ms = now_ms;
    ARRAY_EACH (file, ledger) {
        size_t kept = 0;
        ARRAY_EACH (sync, &file->recent)
            if (sync->time_ms + CARD_LAG_MS <= now_ms || sync->newer_bytes >= nvram_bytes)
                file->due_words = sync->words;
            else
                file->recent.items[kept++] = *sync;
        found |= kept < file->recent.count;
        file->recent.count = kept;
    }
    return found;
}

/* A file that an audit found, with its content. */
struct found {
    const struct audit_file *file;
    unsigned named_number;
    struct words words;
};

struct findings {
    ARRAY_OF(struct found);
};

static struct findings read_files(const struct audit *audit)
{
    struct findings findings = {0};

    ARRAY_EACH (file, &audit->files) {
        if (file->is_directory || file->past_end_mark)
            continue;
        struct found found = {file, ledger_number(strrchr(file->path, '/') + 1), {0}};
        size_t length = audit_readable_bytes(audit, file);
        resize(&found.words, divide_up(length, WORD_BYTES));
        found.words.items[length / WORD_BYTES] = 0;
        require(audit_read(audit, file, found.words.items, length, 0), "reading a file");
        ARRAY_PUSH(&findings, found);
    }
    return findings;
}

static void free_findings(struct findings *findings)
{
    ARRAY_EACH (found, findings)
        ARRAY_FREE(&found->words);
    ARRAY_FREE(findings);
}

/* How many words from the start are the file's own, and no older than `oldest` if that is given. */
static size_t count_own(const struct words *words, unsigned number, const struct words *expected,
                        const struct words *oldest)
{
    size_t i = min64(words->count, expected->count);

    if (i == 0 || words->items[0] != expected->items[0] ||
        memcmp(words->items, expected->items, i * WORD_BYTES) != 0)
        i = 0;
    while (i < words->count && belongs(words->items[i], number, i) &&
           (!oldest || i >= oldest->count ||
            origin_of(words->items[i]).stamp >= origin_of(oldest->items[i]).stamp))
        i++;
    return i;
}

/* The most of a file that any one found file holds. */
static size_t count_best(const struct findings *findings, unsigned number,
                         const struct words *expected, const struct words *oldest)
{
    size_t best = 0;

    ARRAY_EACH (found, findings)
        best = max64(best, count_own(&found->words, number, expected, oldest));
    return best;
}

void ledger_resume(struct ledger *ledger, const struct audit *audit)
{
    struct findings findings = read_files(audit);

    ARRAY_EACH (file, ledger) {
        clear_file(file);
        /* What the card may lack for a rename or a truncation is due afresh, as at a sync. */
        size_t due = file->is_moving ? 0 : file->due_words;
        if (file->has_shrunk)
            due = min64(due, file->kept_words);
        *file =
            (struct ledger_file){.due_words = due, .synced_at = file->synced_at, .is_stray = true};
    }
    ARRAY_EACH (found, &findings) {
        unsigned number = found->named_number;
        struct ledger_file *file = ledger_file(ledger, number);
        size_t namesakes = 0;
        ARRAY_EACH (other, &findings)
            namesakes += other->named_number == number;
        if (!file || namesakes > 1 ||
            count_own(&found->words, number, &file->latest, NULL) * WORD_BYTES !=
                found->file->size_bytes)
            continue;
        file->latest = found->words;
        found->words = (struct words){0};
        file->is_stray = false;
        ledger_sync(ledger, number);
    }
    ARRAY_EACH (file, ledger)
        file->due_words = min64(file->due_words, file->latest.count);
    free_findings(&findings);
}

/*
 * Whether a file may show a word that is not its own, past what it fsynced: if it took clusters
 * whose release had not reached the disk, if the word is where the file was cut off or deleted, or
 * if the word was never fsynced. The same requests could come from a client that wrote it there.
 */
static bool is_excused(const struct ledger *ledger, const struct ledger_file *file, size_t index,
                       struct origin origin)
{
    const struct ledger_file *source = ledger_file(ledger, origin.number);

    return file->is_spliced || (file->has_shrunk && index >= file->kept_words) ||
           (source && origin.stamp > source->synced_at);
}

/* Zeros stand for bytes that were never written. */
static void judge_strangers(const struct ledger *ledger, const struct found *found)
{
    unsigned number = found->named_number;
    const struct ledger_file *file = ledger_file(ledger, number);

    if (!file || file->is_stray)
        return;
    for (size_t i = count_own(&found->words, number, &file->latest, NULL); i < found->words.count;
         i++) {
        uint64_t word = found->words.items[i];
        struct origin origin = origin_of(word);
        bool is_partial = (i + 1) * WORD_BYTES > found->file->size_bytes;
        if (word && !is_partial && !belongs(word, number, i) &&
            !is_excused(ledger, file, i, origin))
            fail("promise 4: %s, of %u bytes, shows at byte %zu what write %u put at byte %zu of "
                 "file %u (%zu bytes are fsynced)",
                 found->file->path, found->file->size_bytes, i * WORD_BYTES, origin.stamp,
                 origin.index * WORD_BYTES, origin.number, file->synced.count * WORD_BYTES);
    }
}

/* How many of a file's fsynced words are anywhere at all, in any number of pieces. */
static size_t count_scattered(const struct findings *findings, unsigned number,
                              const struct words *synced)
{
    bool *is_held = memory_zeroed(synced->count, sizeof(bool));
    size_t held = 0;

    ARRAY_EACH (found, findings)
        ARRAY_EACH (word, &found->words) {
            struct origin origin = origin_of(*word);
            if (origin.number == number && origin.index < synced->count && !is_held[origin.index] &&
                origin.stamp >= origin_of(synced->items[origin.index]).stamp) {
                is_held[origin.index] = true;
                held++;
            }
        }
    free(is_held);
    return held;
}

void ledger_judge_volume(const struct ledger *ledger, const struct audit *audit)
{
    struct findings findings = read_files(audit);

    for (unsigned number = 1; number <= ledger->count; number++) {
        const struct ledger_file *file = ledger_file(ledger, number);
        if (file->synced.count == 0)
            continue;
        size_t held = count_best(&findings, number, &file->synced, &file->synced);
        if (held < file->synced.count && file->is_moving)
            held = count_scattered(&findings, number, &file->synced);
        if (held < file->synced.count)
            fail("promise 4: %zu bytes of file %u were fsynced, and only %zu are found %s",
                 file->synced.count * WORD_BYTES, number, held * WORD_BYTES,
                 file->is_moving ? "anywhere" : "in one file");
    }
    ARRAY_EACH (found, &findings)
        judge_strangers(ledger, found);
    free_findings(&findings);
}

const char *ledger_missing_due(const struct ledger *ledger, const struct audit *audit,
                               uint32_t page_bytes)
{
    static char complaint[128];
    struct findings findings = read_files(audit);
    size_t due = 0;
    size_t held = 0;

    for (unsigned number = 1; number <= ledger->count && held >= due; number++) {
        const struct ledger_file *file = ledger_file(ledger, number);
        due = file->is_moving ? 0 : file->due_words * WORD_BYTES;
        due -= min64(due, page_bytes - WORD_BYTES);
        /* To the disk, appending where a truncated file had data can be an overwrite. */
        if (file->has_shrunk)
            due = min64(due, file->kept_words * WORD_BYTES);
        held = due ? count_best(&findings, number, &file->synced, NULL) * WORD_BYTES : 0;
        if (held < due)
            snprintf(complaint, sizeof complaint,
                     "%zu bytes of file %u are due, and no file holds more than %zu", due, number,
                     held);
    }
    free_findings(&findings);
    return held < due ? complaint : NULL;
}
