#include "tests/crash/ledger.h"

#include "base/bytes.h"

#define NUMBER_DIGITS 5

static uint64_t make_word(struct origin origin)
{
    uint64_t word = ((uint64_t)origin.number << 48 | (uint64_t)origin.stamp << 24 | origin.index);

    word *= SCRAMBLE;
    return (word ^ word >> 32) * SCRAMBLE;
}

static void resize(struct words *words, size_t count)
{
    words->items = memory_reserve(words->items, &words->capacity, count + 1, WORD_BYTES);
    words->count = count;
}

static void copy_words(struct words *copy, const struct words *words)
{
    resize(copy, words->count);
    if (words->count)
        memcpy(copy->items, words->items, words->count * WORD_BYTES);
}

static void clear_content(struct ledger_file *file)
{
    ARRAY_FREE(&file->latest);
    ARRAY_FREE(&file->synced);
    ARRAY_FREE(&file->recent);
    ARRAY_FREE(&file->aging);
    ARRAY_FREE(&file->aged);
}

static void set_path(struct ledger_file *file, const char *path)
{
    free(file->path);
    file->path = path ? memory_string(path) : NULL;
    file->is_named = file->name_is_due = false;
}

static void set_size(struct ledger_file *file, size_t size_bytes)
{
    file->size_bytes = size_bytes;
    file->least_bytes = min64(file->least_bytes, size_bytes);
    file->most_bytes = max64(file->most_bytes, size_bytes);
}

void ledger_free(struct ledger *ledger)
{
    ARRAY_EACH (file, ledger) {
        clear_content(file);
        ARRAY_FREE(&file->tails);
        free(file->path);
    }
    ARRAY_FREE(ledger);
}

unsigned ledger_number(const char *name)
{
    return strspn(name, "0123456789") == NUMBER_DIGITS ? (unsigned)strtoul(name, NULL, 10) : 0;
}

unsigned ledger_find(const struct ledger *ledger, const char *path)
{
    for (size_t i = ledger->count; i-- > 0;)
        if (ledger->items[i].path && strcmp(ledger->items[i].path, path) == 0)
            return (unsigned)i + 1;
    return 0;
}

struct ledger_file *ledger_file(const struct ledger *ledger, unsigned number)
{
    return number >= 1 && number <= ledger->count ? &ledger->items[number - 1] : NULL;
}

bool ledger_was_synced(const struct ledger_file *file, struct origin origin)
{
    ARRAY_EACH (tail, &file->tails)
        if (origin.stamp > tail->after_stamp && origin.stamp <= tail->last_stamp &&
            origin.index >= tail->index)
            return false;
    return origin.stamp <= file->synced_at;
}

unsigned ledger_create(struct ledger *ledger, const char *path)
{
    ARRAY_PUSH(ledger, (struct ledger_file){.path = memory_string(path)});
    return (unsigned)ledger->count;
}

void ledger_extend(struct ledger *ledger, unsigned number, size_t size_bytes)
{
    struct ledger_file *file = ledger_file(ledger, number);

    if (size_bytes > file->size_bytes) {
        file->grown_ms = file->is_growing ? file->grown_ms : ledger->now_ms;
        file->is_growing = true;
        ARRAY_EACH (other, ledger)
            file->may_inherit |= other->path && other->is_shrinking;
    }
    set_size(file, size_bytes);
}

void ledger_shrink(struct ledger *ledger, unsigned number, size_t size_bytes)
{
    struct ledger_file *file = ledger_file(ledger, number);
    size_t words = size_bytes / WORD_BYTES;
    size_t *const counts[] = {&file->latest.count, &file->synced.count, &file->aging.count,
                              &file->aged.count,   &file->due_words,    &file->pass_words};

    ARRAY_PUSH(&file->tails, (struct unsynced_tail){file->synced_at, ledger->stamp, words});
    /* An entry over free clusters is the same whether its file was emptied or deleted. */
    if (size_bytes == 0)
        file->is_named = file->name_is_due = false;
    set_size(file, size_bytes);
    file->kept_words = file->has_shrunk ? min64(file->kept_words, words) : words;
    file->has_shrunk = file->is_shrinking = ledger->is_freeing = true;
    for (size_t i = 0; i < sizeof counts / sizeof *counts; i++)
        *counts[i] = min64(*counts[i], words);
    ARRAY_EACH (sync, &file->recent)
        sync->words = min64(sync->words, words);
}

void ledger_remove(struct ledger *ledger, unsigned number)
{
    struct ledger_file *file = ledger_file(ledger, number);

    ledger->is_freeing = true;
    if (!file)
        return;
    ledger_shrink(ledger, number, 0);
    clear_content(file);
    set_path(file, NULL);
}

void ledger_rename(struct ledger *ledger, unsigned number, const char *path)
{
    set_path(ledger_file(ledger, number), path);
}

void ledger_rewind(struct ledger *ledger, unsigned number)
{
    struct ledger_file *file = ledger_file(ledger, number);

    file->is_in_place = true;
    file->pass_stamp = ledger->stamp;
    file->pass_words = file->due_words = file->recent.count = 0;
}

const void *ledger_write(struct ledger *ledger, unsigned number, size_t length_bytes, size_t offset)
{
    struct ledger_file *file = ledger_file(ledger, number);
    size_t start = offset / WORD_BYTES;
    size_t end = (offset + length_bytes) / WORD_BYTES;

    file->is_reordered |= start < file->latest.count && end > file->synced.count;
    if (end > file->latest.count)
        resize(&file->latest, end);
    if (start <= file->pass_words)
        file->pass_words = max64(file->pass_words, end);
    ledger_extend(ledger, number, max64(file->size_bytes, offset + length_bytes));
    ledger->stamp++;
    for (size_t i = start; i < end; i++)
        file->latest.items[i] = make_word((struct origin){number, ledger->stamp, i});
    return file->latest.items + start;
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

static void sync_content(struct ledger *ledger, struct ledger_file *file)
{
    size_t words = file->is_in_place ? file->pass_words : file->latest.count;

    file->synced_at = ledger->stamp;
    file->is_reordered = file->is_shrinking = file->is_growing = file->may_inherit = false;
    file->least_bytes = file->most_bytes = file->size_bytes;
    if (file->latest.count == 0)
        return;
    ARRAY_EACH (other, ledger)
        ARRAY_EACH (sync, &other->recent)
            sync->newer_bytes += count_newer_bytes(file, sync->stamp);
    copy_words(&file->synced, &file->latest);
    ARRAY_PUSH(&file->recent, (struct recent_sync){ledger->now_ms, ledger->stamp, 0, words});
}

void ledger_sync_name(struct ledger *ledger, unsigned number)
{
    struct ledger_file *file = ledger_file(ledger, number);

    if (!file->is_named)
        file->named_ms = ledger->now_ms;
    file->is_named = true;
}

void ledger_sync(struct ledger *ledger, unsigned number, const struct disk *disk)
{
    struct ledger_file *file = ledger_file(ledger, number);
    struct audit audit;

    sync_content(ledger, file);
    if (file->is_named || file->is_moving)
        return;
    if (audit_open(&audit, disk) == 0 && audit_find(&audit, file->path))
        ledger_sync_name(ledger, number);
    audit_free(&audit);
}

void ledger_sync_all(struct ledger *ledger)
{
    for (unsigned number = 1; number <= ledger->count; number++) {
        struct ledger_file *file = ledger_file(ledger, number);
        if (file->is_moving)
            file->due_words = file->recent.count = file->aging.count = file->aged.count = 0;
        file->is_moving = false;
        if (file->path) {
            sync_content(ledger, file);
            ledger_sync_name(ledger, number);
        }
    }
}

static bool age_new_data(struct ledger_file *file, uint64_t now_ms, size_t nvram_bytes)
{
    size_t before = file->recent.count;
    size_t kept = 0;

    ARRAY_EACH (sync, &file->recent)
        if (sync->time_ms + CARD_LAG_MS <= now_ms || sync->newer_bytes >= nvram_bytes)
            file->due_words = sync->words;
        else
            file->recent.items[kept++] = *sync;
    file->recent.count = kept;
    return kept < before;
}

static bool age_name(struct ledger_file *file, uint64_t now_ms)
{
    bool was_due = file->name_is_due;

    file->name_is_due = file->is_named && file->named_ms + CARD_LAG_MS <= now_ms;
    return file->name_is_due && !was_due;
}

static bool age_versions(const struct ledger *ledger, struct ledger_file *file)
{
    bool is_due = file->aging.count > 0 &&
                  max64(file->aging_ms, ledger->started_ms) + CARD_LAZY_LAG_MS <= ledger->now_ms;

    if (is_due)
        copy_words(&file->aged, &file->aging);
    if (is_due || file->aging.count == 0) {
        copy_words(&file->aging, &file->synced);
        file->aging_ms = ledger->now_ms;
    }
    return is_due;
}

bool ledger_age(struct ledger *ledger, uint64_t now_ms, size_t nvram_bytes)
{
    bool found = false;

    ledger->now_ms = now_ms;
    ARRAY_EACH (file, ledger) {
        if (!file->path)
            continue;
        file->fell_due = age_new_data(file, now_ms, nvram_bytes);
        file->fell_due |= age_name(file, now_ms);
        file->fell_due |= age_versions(ledger, file);
        found |= file->fell_due;
    }
    return found;
}

void ledger_recover(struct ledger *ledger)
{
    ARRAY_EACH (file, ledger) {
        clear_content(file);
        /* What the card may lack for a rename or a truncation is due afresh, as at a sync. */
        size_t due = file->is_moving || file->is_in_place ? 0 : file->due_words;
        if (file->has_shrunk)
            due = min64(due, file->kept_words);
        *file = (struct ledger_file){.path = file->path,
                                     .is_named = file->is_named,
                                     .named_ms = file->named_ms,
                                     .due_words = due,
                                     .synced_at = file->synced_at,
                                     .tails = file->tails,
                                     .is_stray = true};
    }
}

void ledger_keep(struct ledger *ledger, unsigned number, const char *path, const uint64_t *words,
                 size_t count)
{
    struct ledger_file *file = ledger_file(ledger, number);

    if (!file->path || strcmp(file->path, path) != 0)
        set_path(file, path);
    resize(&file->latest, count);
    memcpy(file->latest.items, words, count * WORD_BYTES);
    file->size_bytes = count * WORD_BYTES;
    file->due_words = min64(file->due_words, count);
    file->is_stray = false;
    sync_content(ledger, file);
    ledger_sync_name(ledger, number);
}

void ledger_drop_strays(struct ledger *ledger)
{
    ARRAY_EACH (file, ledger) {
        if (!file->is_stray)
            continue;
        set_path(file, NULL);
        file->due_words = 0;
    }
}
