#include "ftl/status.h"

#include "ftl/census.h"
#include "ftl/handle.h"
#include "ftl/scrub.h"
#include "ftl/start/recover.h"

void ftl_status(struct ftl *ftl, struct ftl_status *status)
{
    struct store_level level = store_level(&ftl->engine.store);

    threads_status(&ftl->threads, status);
    status->stopped_cleanly = ftl->findings.stopped_cleanly;
    status->was_edited = ftl->findings.was_edited;
    status->mapped_bytes = sector_offset(level.mapped_sectors);
    status->map_extents = level.map_extents;
    status->nvram_used_bytes = level.head - level.tail;
    status->counters = level.counters;
}

bool ftl_has_every_write(const struct ftl *ftl)
{
    return ftl->findings.has_every_write;
}

struct survey {
    struct ftl_unit *units;
    size_t count;
};

static void take_survey(struct engine *engine, void *context)
{
    struct survey *survey = context;

    survey->units = census_of_units(engine, &survey->count);
}

struct ftl_unit *ftl_survey(struct ftl *ftl, size_t *count)
{
    struct survey survey = {0};

    threads_run_errand(&ftl->threads, (struct errand){take_survey, &survey});
    *count = survey.count;
    return survey.units;
}

int ftl_check(struct ftl *ftl, uint64_t *problems)
{
    const struct start_findings *findings = &ftl->findings;
    const struct report *report = &ftl->engine.options.report;
    const char *name = ftl->engine.store.card.name;

    *problems = findings->damaged_pages + !findings->stopped_cleanly;
    if (!findings->stopped_cleanly)
        report_notice(report, "%s: was not stopped cleanly%s", name,
                      findings->needs_no_log ? "" : ", and still needs its NVRAM");
    if (findings->damaged_pages > 0)
        report_notice(report, "%s: %u pages of its metadata are damaged", name,
                      findings->damaged_pages);
    int error = recover_mend(&ftl->engine.watch, NULL, problems);
    if (!error)
        engine_update_files(&ftl->engine);
    return error;
}

int ftl_scrub(struct ftl *ftl, const struct ftl_scrub_listener *listener, struct ftl_scrub *scrub)
{
    return scrub_read_all(&ftl->engine, listener, scrub);
}
