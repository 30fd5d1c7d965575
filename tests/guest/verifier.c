/*
 * Holds a tree of clips to the recorder's ledger.
 *
 *   verifier [--exact | --exact-card] DIR <LEDGER
 *
 * Every fsynced byte of every clip not yet deleted must be in some file. What a clip holds beyond
 * that must be its own bytes, or zeros, but see is_excused(). With --exact, for a recording that no
 * crash has touched, DIR must hold just those clips, at their paths and sizes.
 * --exact-card also lets it hold the file that hides fatftl's state on a bare exFAT card.
 *
 * A test that destroys the NVRAM adds the line "cut BYTES PAGE LINE" to the ledger. It excuses the
 * newest BYTES that were fsynced, but none from the first LINE lines. The clips recorded since the
 * cut before may also lack a partial PAGE, and may end in stale bytes.
 */
#include <err.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/bytes.h"
#include "tests/guest/clip.h"

#define BLOCK_BYTES (256 << 10)
#define MAX_CLIPS (1 << 24)

struct clip {
    char *path;
    uint64_t owed_bytes;
    bool deleted;
    bool cut;
    bool found;
};

struct sync {
    uint64_t number;
    uint64_t added_bytes;
    uint64_t line;
};

struct ledger {
    ARRAY_OF(struct clip); /* by number */
    struct {
        ARRAY_OF(struct sync);
    } syncs; /* since the last cut */
    uint64_t line;
};

struct tally {
    uint64_t clips, bytes, moved, problems;
};

static void apply_cut(struct ledger *ledger, uint64_t bytes, uint64_t page_bytes, uint64_t line)
{
    while (ledger->syncs.count) {
        const struct sync *sync = &ledger->syncs.items[--ledger->syncs.count];
        uint64_t excused_bytes = sync->line > line ? min64(bytes, sync->added_bytes) : 0;

        ledger->items[sync->number].owed_bytes -= excused_bytes;
        bytes -= excused_bytes;
    }
    ARRAY_EACH (clip, ledger) {
        if (clip->path && !clip->cut) {
            clip->owed_bytes -= min64(clip->owed_bytes, page_bytes - 1);
            clip->cut = true;
        }
    }
}

static void apply_event(struct ledger *ledger, const char *verb, uint64_t number, uint64_t bytes,
                        const char *path)
{
    while (ledger->count <= number)
        ARRAY_PUSH(ledger, (struct clip){0});

    struct clip *clip = &ledger->items[number];
    if (strcmp(verb, "create") == 0) {
        free(clip->path);
        *clip = (struct clip){.path = memory_string(path)};
    } else if (strcmp(verb, "sync") == 0) {
        ARRAY_PUSH(&ledger->syncs, (struct sync){number, bytes - clip->owed_bytes, ledger->line});
        clip->owed_bytes = bytes;
    } else if (strcmp(verb, "delete") == 0) {
        clip->deleted = true;
    } else if (strcmp(verb, "close") != 0) {
        errx(2, "line %" PRIu64 " of the ledger: unknown verb %s", ledger->line, verb);
    }
}

static void read_ledger(struct ledger *ledger)
{
    for (char line[512]; fgets(line, sizeof line, stdin);) {
        char *rest = line;
        const char *verb = strsep(&rest, " ");

        ledger->line++;
        if (!rest)
            errx(2, "line %" PRIu64 " of the ledger is cut short", ledger->line);
        uint64_t first = strtoull(rest, &rest, 10);
        uint64_t second = strtoull(rest, &rest, 10);

        rest[strcspn(rest, "\n")] = '\0';
        if (strcmp(verb, "cut") == 0)
            apply_cut(ledger, first, second, strtoull(rest, NULL, 10));
        else if (first < MAX_CLIPS)
            apply_event(ledger, verb, first, second, rest + strspn(rest, " "));
        else
            errx(2, "line %" PRIu64 " of the ledger: the number is too large", ledger->line);
    }
}

/*
 * Whether another clip's sector may count as zeros. A deleted clip can hold what a later one never
 * fsynced. A chain that had no name has no size either, so it can end in a deleted clip's bytes.
 */
static bool is_excused(const struct ledger *ledger, const struct clip_file *file,
                       const unsigned char *sector)
{
    uint64_t offset;
    uint64_t number = clip_origin(load64(sector + 8), &offset);

    if (number == file->number || number >= ledger->count)
        return false;
    return (ledger->items[file->number].deleted && number > file->number &&
            offset > ledger->items[number].owed_bytes) ||
           (ledger->items[number].deleted && strstr(file->path, ".CHK"));
}

/*
 * The offset of the first wrong byte, or the file's size. Past what is owed, zeros will do. So they
 * will in a deleted clip, which the driver trims before it removes the entry. It also reuses the
 * clusters before it writes the FAT, which to the disk is an overwrite.
 */
static uint64_t count_right_bytes(const struct ledger *ledger, const struct clip_file *file)
{
    const struct clip *clip = &ledger->items[file->number];
    uint64_t zeros_from = clip->deleted ? 0 : clip->owed_bytes;
    static uint64_t words[BLOCK_BYTES / 8];
    static unsigned char actual[BLOCK_BYTES];
    const unsigned char *expected = (const unsigned char *)words;
    FILE *stream = fopen(file->path, "rb");
    uint64_t offset = 0;

    if (!stream)
        err(1, "%s", file->path);
    for (size_t length; (length = fread(actual, 1, sizeof actual, stream)) > 0;) {
        clip_fill(file->number, offset, words, length);
        for (size_t at = 0; at + 16 <= length; at += SECTOR_BYTES)
            if (is_excused(ledger, file, actual + at))
                memset(actual + at, 0, SECTOR_BYTES);

        size_t i = memcmp(actual, expected, length) == 0 ? length : 0;
        while (i < length && (actual[i] == expected[i] || (!actual[i] && offset + i >= zeros_from)))
            i++;
        offset += i;
        if (i < length)
            break;
    }
    fclose(stream);
    return offset;
}

/* Returns what is wrong with a file that the ledger knows, or null. */
static const char *judge(const struct clip_file *file, struct clip *clip, bool exact,
                         uint64_t right_bytes)
{
    if (right_bytes < file->bytes && !clip->cut)
        return "holds wrong bytes";
    if (exact && (clip->deleted || clip->found || strcmp(file->path, clip->path) != 0))
        return "should not be there";
    if (exact && file->bytes != clip->owed_bytes)
        return "has the wrong size";
    return NULL;
}

static bool in_one_folder(const char *a, const char *b)
{
    size_t length = (size_t)(strrchr(a, '/') - a);

    return strrchr(b, '/') == b + length && memcmp(a, b, length) == 0;
}

/*
 * An fsync writes only the sector with the short entry. If that takes a deleted clip's slot and
 * short name, the deleted clip's long name in the sector before it passes for the new clip's.
 */
static void see_through_old_name(const struct ledger *ledger, struct clip_file *file)
{
    uint64_t number = clip_number_in_content(file->path);

    if (file->number >= number || number >= ledger->count)
        return;
    const struct clip *named = &ledger->items[file->number];
    const struct clip *held = &ledger->items[number];
    if (named->deleted && held->path && in_one_folder(named->path, held->path) &&
        held->owed_bytes > 0 && file->bytes >= held->owed_bytes) {
        printf("%s has the long name of the deleted %s; ", held->path, named->path);
        file->number = number;
    }
}

static void check_file(struct ledger *ledger, const struct clip_file *file, bool exact,
                       struct tally *tally)
{
    if (file->number >= ledger->count || !ledger->items[file->number].path) {
        if (exact || file->number != CLIP_NONE) {
            warnx("%s is not in the ledger", file->path);
            tally->problems++;
        }
        return;
    }
    struct clip *clip = &ledger->items[file->number];
    uint64_t right_bytes = count_right_bytes(ledger, file);
    const char *problem = judge(file, clip, exact, right_bytes);

    if (problem || (!clip->deleted && right_bytes < clip->owed_bytes))
        warnx("%s %s: size %" PRIu64 ", right up to %" PRIu64 ", owed %" PRIu64, file->path,
              problem ? problem : "falls short", file->bytes, right_bytes, clip->owed_bytes);
    tally->problems += problem != NULL;
    if (!clip->deleted && !clip->found && right_bytes >= clip->owed_bytes) {
        clip->found = true;
        tally->clips++;
        tally->bytes += clip->owed_bytes;
        tally->moved += strcmp(file->path, clip->path) != 0;
    }
}

static void check_nothing_is_missing(struct ledger *ledger, struct tally *tally)
{
    ARRAY_EACH (clip, ledger) {
        if (clip->owed_bytes && !clip->deleted && !clip->found) {
            warnx("no file holds the %" PRIu64 " fsynced bytes of %s", clip->owed_bytes,
                  clip->path);
            tally->problems++;
        }
    }
}

int main(int argc, char **argv)
{
    static struct ledger ledger;
    struct clip_files files = {0};
    struct tally tally = {0};
    bool is_card = argc > 1 && strcmp(argv[1], "--exact-card") == 0;
    bool exact = is_card || (argc > 1 && strcmp(argv[1], "--exact") == 0);

    if (argc != 2 + exact)
        errx(2, "usage: verifier [--exact | --exact-card] DIR <LEDGER");
    read_ledger(&ledger);
    if (!ledger.line)
        errx(2, "the ledger is empty");
    if (chdir(argv[argc - 1]) != 0)
        err(2, "%s", argv[argc - 1]);

    clip_list(&files);
    ARRAY_EACH (file, &files) {
        if (!exact)
            see_through_old_name(&ledger, file);
        if (!is_card || strcmp(file->path, "FATFTL~0.SYS") != 0)
            check_file(&ledger, file, exact, &tally);
    }
    clip_list_free(&files);
    check_nothing_is_missing(&ledger, &tally);

    printf("%" PRIu64 " clips hold %" PRIu64 " fsynced bytes; %" PRIu64
           " under another name; %" PRIu64 " problems\n",
           tally.clips, tally.bytes, tally.moved, tally.problems);
    return tally.problems != 0;
}
