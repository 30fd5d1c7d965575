#include "tests/crash/repaired.h"

#include <fnmatch.h>
#include <stdio.h>

#include "base/bytes.h"
#include "tests/crash/findings.h"
#include "tests/crash/verdict.h"

/* Deleted bytes that are listed again for a minute, in whole seconds, count as undeleted. */
#define UNDELETED_MS 59000U

/* With one of these, a sound file may be listed in a directory that is not. */
#define DOUBTFUL_PATHS                                                                             \
    (FLAW_BIT(FLAW_CROSS_LINK) | FLAW_BIT(FLAW_BROKEN_CHAIN) | FLAW_BIT(FLAW_BAD_ENTRY))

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
           (source && !ledger_was_synced(source, origin));
}

/* Zeros stand for bytes that were never written. */
static void judge_strangers(const struct ledger *ledger, const struct found *found)
{
    const struct ledger_file *file = ledger_file(ledger, found->number);
    const struct ledger_file *named = ledger_file(ledger, ledger_find(ledger, found->file->path));

    /* A client that pre-allocates asks for whatever the clusters hold, another's first word too. */
    if (!file || file->is_stray || file->is_in_place || (named && named->is_in_place))
        return;
    struct wanted own = {.number = found->number, .likely = &file->latest};
    size_t start = found_count(found, own);
    const uint64_t *words = start < found->count ? found_words(found) : NULL;
    for (size_t i = start; i < found->count; i++) {
        uint64_t word = words[i];
        struct origin origin = origin_of(word);
        bool is_partial = (i + 1) * WORD_BYTES > found->file->size_bytes;
        if (word && !is_partial && !word_belongs(word, found->number, i) &&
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
        for (const uint64_t *word = found_words(found), *end = word + found->count; word < end;
             word++) {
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

/* Only bytes that a file may show can make it longer than it has been. */
static bool is_too_long(const struct ledger *ledger, const struct ledger_file *file,
                        const struct found *found)
{
    size_t whole = found->file->size_bytes / WORD_BYTES;

    if (found->file->size_bytes <= file->most_bytes)
        return false;
    uint64_t last = whole ? found_words(found)[whole - 1] : 0;
    return !last || !is_excused(ledger, file, whole - 1, origin_of(last));
}

/* Tells, for a failure's report, which files hold bytes of one. */
static void print_whereabouts(const struct findings *findings, unsigned number)
{
    ARRAY_EACH (found, findings) {
        const uint64_t *words = found_words(found);
        for (size_t start = 0, end; start < found->count; start = end) {
            struct origin origin = origin_of(words[start]);
            for (end = start + 1; end < found->count && word_belongs(words[end], origin.number,
                                                                     origin.index + end - start);)
                end++;
            if (origin.number == number)
                printf(
                    "bytes %zu to %zu of file %u are at %zu in %s, of %u bytes from cluster %u\n",
                    origin.index * WORD_BYTES, (origin.index + end - start) * WORD_BYTES, number,
                    start * WORD_BYTES, found->file->path, found->file->size_bytes,
                    found->file->clusters.items[0].first);
        }
    }
}

static void judge_file(const struct ledger *ledger, const struct findings *findings,
                       unsigned number)
{
    const struct ledger_file *file = ledger_file(ledger, number);
    struct wanted wanted = {number, &file->synced, true, 0, file->is_named ? file->path : NULL};
    size_t held;
    const struct found *found = findings_best(findings, wanted, &held);

    if (held < file->synced.count && file->is_moving)
        held = count_scattered(findings, number, &file->synced);
    if (held < file->synced.count)
        print_whereabouts(findings, number);
    if (file->is_named && !found)
        fail("promise 4: file %u was flushed as %s, and has lost that name", number, file->path);
    if (held < file->synced.count)
        fail("promise 4: %zu bytes of file %u, %s, were fsynced, and only %zu are found %s",
             file->synced.count * WORD_BYTES, number, file->path, held * WORD_BYTES,
             file->is_named    ? "there"
             : file->is_moving ? "anywhere"
                               : "in one file");
    if (file->is_named &&
        (found->file->size_bytes < file->least_bytes || is_too_long(ledger, file, found)))
        fail("promise 4: %s has %u bytes, and since its fsync it has had %zu to %zu", file->path,
             found->file->size_bytes, file->least_bytes, file->most_bytes);
}

void repaired_judge(const struct ledger *ledger, const struct audit *volume)
{
    struct findings findings = findings_read(volume);

    for (unsigned number = 1; number <= ledger->count; number++)
        if (ledger_file(ledger, number)->path)
            judge_file(ledger, &findings, number);
    ARRAY_EACH (found, &findings)
        judge_strangers(ledger, found);
    findings_free(&findings);
}

/* Whether an entry is the present one of a file that the client has, over that file's data. */
static bool is_current(const struct ledger *ledger, const struct found *found)
{
    const struct ledger_file *file = ledger_file(ledger, found->number);

    return file && file->path && !file->is_moving && found->count > 0 &&
           word_belongs(found->first_word, found->number, 0) &&
           strcmp(file->path, found->file->path) == 0;
}

static void judge_kept(const struct audit *before, const struct found *found,
                       const struct audit *after)
{
    const struct audit_file *old = found->file;
    const struct audit_file *new = audit_find(after, old->path);

    if (runs_length(&old->clusters) != layout_clusters_for(&before->layout, old->size_bytes) ||
        old->is_unmarked || (!new && before->flaws &DOUBTFUL_PATHS))
        return;
    if (!new)
        fail("promise 4: repair took the name of %s, which was sound", old->path);
    /* On exFAT, a file that runs on past its size leaves clusters that look lost. */
    if (before->layout.is_exfat && before->flaws & FLAW_BIT(FLAW_LOST_CHAIN) &&
        new->size_bytes > old->size_bytes)
        return;
    if (new->size_bytes != old->size_bytes && !(before->flaws & FLAW_BIT(FLAW_CROSS_LINK)))
        fail("promise 4: repair changed %s, which was sound, from %u to %u bytes", old->path,
             old->size_bytes, new->size_bytes);
}

/*
 * Whether a word is in a file that the client has, or never was in one for sure. Or the disk cannot
 * know better: the entry may still cover it, or it is older than the filesystem.
 */
static bool is_worth_keeping(const struct ledger *ledger, uint64_t word)
{
    struct origin origin = origin_of(word);
    const struct ledger_file *file = ledger_file(ledger, origin.number);

    if (!file)
        return ledger->has_leftovers;
    return file->is_stray || !ledger_was_synced(file, origin) ||
           origin.index < file->latest.count || (file->path && file->is_shrinking);
}

/* Whether a file may have clusters that no entry covers, with old bytes not known to be dead. */
static bool may_hold_old_bytes(const struct ledger *ledger, const struct ledger_file *file)
{
    return file->path && (file->is_spliced || file->may_inherit ||
                          (file->is_growing && ledger->now_ms >= file->grown_ms + UNDELETED_MS));
}

/* Whether a piece begins where the file's own bytes, all along its chain, lead up to it. */
static bool continues(const struct audit *before, const struct found *found,
                      const struct found *piece)
{
    struct origin origin = origin_of(piece->first_word);
    size_t length = (origin.index + 1) * WORD_BYTES;
    uint64_t *words = memory_resize(NULL, length, 1);
    bool is_own = audit_read(before, found->file, words, length, 0) == 0 &&
                  words[origin.index] == piece->first_word;

    for (size_t i = 0; is_own && i < origin.index; i++)
        is_own = word_belongs(words[i], found->number, i);
    free(words);
    return is_own;
}

/* Whether the driver has a cluster in this directory, or in one below it. */
static bool is_in_directory(const struct client_node *node, uint32_t cluster)
{
    bool is_found = false;

    if (!node || !node->is_directory)
        return false;
    ARRAY_EACH (run, &node->clusters)
        is_found |= cluster - run->first < run->count;
    for (node = node->first_child; node && !is_found; node = node->next_sibling)
        is_found = is_in_directory(node, cluster);
    return is_found;
}

static void judge_piece(const struct ledger *ledger, const struct audit *before,
                        const struct findings *old, const struct found *piece)
{
    const uint64_t *words = found_words(piece);
    bool is_doubtful = ledger->is_freeing || ledger->has_fallocated;
    bool is_needed = false;

    ARRAY_EACH (file, ledger)
        is_doubtful |= may_hold_old_bytes(ledger, file);
    /* Names that a directory's chain does not lead to yet are live data too. */
    is_needed = !ledger_file(ledger, origin_of(piece->first_word).number) &&
                is_in_directory(ledger->root, piece->file->clusters.items[0].first);
    for (size_t i = 0; i < piece->count && !is_needed; i++)
        is_needed = words[i] && (is_doubtful || is_worth_keeping(ledger, words[i]));
    if (!is_needed)
        fail("promise 4: %s is needless: its %u bytes, from cluster %u and first of file %u, were "
             "all deleted or never written",
             piece->file->path, piece->file->size_bytes, piece->file->clusters.items[0].first,
             origin_of(piece->first_word).number);
    const struct ledger_file *file = ledger_file(ledger, origin_of(piece->first_word).number);
    if (!file || file->has_shrunk || file->is_reordered || file->is_spliced)
        return;
    ARRAY_EACH (found, old)
        if (ledger_file(ledger, found->number) == file && is_current(ledger, found) &&
            continues(before, found, piece))
            fail("promise 4: %s is needless: it was cut off %s, at byte %zu", piece->file->path,
                 found->file->path, origin_of(piece->first_word).index * WORD_BYTES);
}

/* Deeper down, it is an earlier repair's, in a directory that this one has named. */
static bool is_named_by_repair(const char *path)
{
    return fnmatch("/FOUND.000/*.CHK", path, FNM_PATHNAME) == 0 ||
           fnmatch("/*.CHK", path, FNM_PATHNAME) == 0;
}

void repaired_compare(const struct ledger *ledger, const struct audit *before,
                      const struct audit *after)
{
    struct findings old = findings_read(before);
    struct findings new = findings_read(after);

    ARRAY_EACH (found, &old)
        if (is_current(ledger, found))
            judge_kept(before, found, after);
    ARRAY_EACH (found, &new)
        if (is_named_by_repair(found->file->path) && !audit_find(before, found->file->path))
            judge_piece(ledger, before, &old, found);
    findings_free(&old);
    findings_free(&new);
}
