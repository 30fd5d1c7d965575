#include "tests/crash/bare.h"

#include <stdio.h>

#include "base/bytes.h"
#include "tests/crash/findings.h"

static char complaint[2048];

#define COMPLAIN(...) (snprintf(complaint, sizeof complaint, __VA_ARGS__), complaint)

static size_t count_due_words(const struct ledger_file *file, uint32_t page_bytes)
{
    size_t due = file->due_words - min64(file->due_words, page_bytes / WORD_BYTES - 1);

    /* To the disk, appending where a truncated file had data can be an overwrite. */
    return file->has_shrunk ? min64(due, file->kept_words) : due;
}

static const char *missing_of_file(const struct findings *findings, unsigned number,
                                   const struct ledger_file *file, uint32_t page_bytes)
{
    const char *path = file->name_is_due ? file->path : NULL;
    const char *where = path ? "there" : "in any one file";
    struct wanted new_data = {number, &file->synced, false, file->pass_stamp, path};
    struct wanted versions = {number, &file->aged, true, 0, path};
    size_t due = count_due_words(file, page_bytes);
    size_t held = 0;

    if ((due || path) && !findings_best(findings, new_data, &held) && path)
        return COMPLAIN("file %u is due as %s, and nothing has that name", number, path);
    if (held < due)
        return COMPLAIN("%zu bytes of file %u, %s, are due, and only %zu are %s", due * WORD_BYTES,
                        number, file->path, held * WORD_BYTES, where);
    if (file->aged.count > 0 && (findings_best(findings, versions, &held), held < file->aged.count))
        return COMPLAIN("file %u, %s, is over five minutes out of date at byte %zu of %zu", number,
                        file->path, held * WORD_BYTES, file->aged.count * WORD_BYTES);
    return NULL;
}

const char *bare_missing_due(const struct ledger *ledger, const struct audit *audit,
                             uint32_t page_bytes, enum scope scope)
{
    struct findings findings = findings_read(audit);
    bool is_between_names = scope == SCOPE_BETWEEN_NAMES &&
                            audit->flaws & (FLAW_BIT(FLAW_LOST_CHAIN) | FLAW_BIT(FLAW_END_MARK));
    const char *fault = NULL;

    for (unsigned number = 1; number <= ledger->count && !fault; number++) {
        const struct ledger_file *file = ledger_file(ledger, number);
        if (file->path && !file->is_moving && (file->name_is_due || !is_between_names) &&
            (file->fell_due || scope != SCOPE_JUST_DUE))
            fault = missing_of_file(&findings, number, file, page_bytes);
    }
    findings_free(&findings);
    return fault;
}

const char *bare_fault(const struct ledger *ledger, struct machine *machine, enum scope scope)
{
    struct disk card = machine_card(machine);
    struct audit audit;
    const char *fault;

    if (audit_open(&audit, &card))
        fault = "it holds no FAT32";
    else if (audit.flaws & FLAW_BIT(FLAW_CROSS_LINK))
        fault = COMPLAIN("%s", audit.summary);
    else
        fault = bare_missing_due(ledger, &audit, machine->options.page_bytes, scope);
    audit_free(&audit);
    return fault;
}

static bool touches(const struct fat32_layout *layout, const struct run *run, uint64_t offset,
                    uint32_t page_bytes)
{
    return layout_cluster(layout, run->first) < offset + page_bytes &&
           offset < layout_cluster(layout, run->first + run->count);
}

static bool is_in_view_page(const struct audit *audit, uint64_t offset, uint32_t page_bytes)
{
    const struct fat32_layout *layout = &audit->layout;

    ARRAY_EACH (file, &audit->files)
        ARRAY_EACH (run, &file->clusters)
            if (file->is_directory && touches(layout, run, offset, page_bytes))
                return true;
    ARRAY_EACH (run, &audit->tables)
        if (touches(layout, run, offset, page_bytes))
            return true;
    return offset < layout->data;
}

/* A machine on a copy of the media in which destroyed pages, those of `view` if given, are whole.
 */
static struct machine *spare(const struct machine *machine, const struct audit *view)
{
    struct media *media = media_after_kill(machine->media);

    ARRAY_EACH (page, &media->destroyed)
        if (!view || is_in_view_page(view, page->offset, media->shape.page_bytes))
            media_restore(media, page);
    return machine_new(media, &machine->options, &(struct prng){1});
}

const char *bare_fault_besides_view_pages(const struct ledger *ledger,
                                          const struct machine *machine, enum scope scope)
{
    struct machine *spared = spare(machine, NULL);
    struct disk card = machine_card(spared);
    struct audit view = {0};

    /* Where a member's page lies in an array is the array's own affair, so all of them count. */
    if (machine->media->shape.cards == 1 && audit_open(&view, &card) == 0) {
        machine_free(spared);
        spared = spare(machine, &view);
    }
    const char *fault = bare_fault(ledger, spared, scope);
    audit_free(&view);
    machine_free(spared);
    return fault;
}
