#include <inttypes.h>
#include <stdlib.h>

#include "base/size.h"
#include "cli/command.h"
#include "cli/text.h"
#include "ftl/status_json.h"

static double percent(uint64_t part, uint64_t whole)
{
    return 100.0 * (double)part / (double)whole;
}

static void print_media(const struct ftl_status *status, const struct account *account)
{
    fputs("Card:      ", stdout);
    text_print(stdout, account->card_name);
    printf(", %s, format version %u\n", size_format(status->card_bytes).text,
           status->format_version);
    if (account->is_served)
        puts("Server:    running");
    printf("Geometry:  pages of %s, erase units of %s\n", size_format(status->page_bytes).text,
           size_format(status->unit_bytes).text);
    if (!status->nvram_bytes) {
        puts("NVRAM:     none");
        return;
    }
    fputs("NVRAM:     ", stdout);
    text_print(stdout, account->nvram_name);
    printf(", %s, %.0f%% full\n", size_format(status->nvram_bytes).text,
           percent(status->nvram_used_bytes, status->nvram_bytes));
}

static void print_volume(const struct ftl_status *status)
{
    printf("Volume:    %s, with %s on the card in %" PRIu64 " extents\n",
           size_format(status->volume_bytes).text, size_format(status->mapped_bytes).text,
           status->map_extents);
    if (status->opaque_reason)
        printf("Content:   opaque: %s\n", status->opaque_reason);
    else
        printf("Content:   %s, clusters of %s\n", status->filesystem,
               size_format(status->cluster_bytes).text);
    if (status->omissions[0]) {
        fputs("Bare card: leaves out ", stdout);
        text_print(stdout, status->omissions);
        putchar('\n');
    }
    printf("Last stop: %s\n", status->stopped_cleanly ? "clean" : "not clean");
    printf("Recovery:  %s, %" PRIu64 " repairs\n", status_recovery_name(status->recovery),
           status->repairs);
}

static void print_writes(const struct ftl_counters *counters)
{
    printf("Written:   %s by clients, %s to the card", size_format(counters->client_bytes).text,
           size_format(counters->card_bytes).text);
    if (counters->client_bytes)
        printf(" (amplification %.3f)",
               (double)counters->card_bytes / (double)counters->client_bytes);
    printf("\nDeltas:    %s logged in %s", size_format(counters->delta_input_bytes).text,
           size_format(counters->delta_output_bytes).text);
    if (counters->delta_input_bytes)
        printf(" (%.1f%%)", percent(counters->delta_output_bytes, counters->delta_input_bytes));
    printf("\nUpkeep:    %" PRIu64 " checkpoints, %" PRIu64 " publishes, %s moved by the cleaner\n",
           counters->checkpoints, counters->publishes, size_format(counters->cleaned_bytes).text);
}

static void print_losses(const struct ftl_health *health)
{
    printf("Lost:      %" PRIu64 " sectors, in %" PRIu64
           " files; to look for more, run fatftl check --data\n",
           health->lost_sectors, health->damaged_files);
    for (size_t i = 0; i < health->damaged_files && i < FTL_MAX_NAMED_FILES; i++) {
        fputs("           ", stdout);
        text_print(stdout, health->named_files[i]);
        putchar('\n');
    }
}

static void print_health(const struct ftl_health *health)
{
    if (!health->read_errors && !health->write_errors && !health->hash_errors &&
        !health->nvram_errors && !health->retired_units && !health->lost_sectors) {
        puts("Health:    no faults seen");
        return;
    }
    printf("Health:    errors: %" PRIu64 " read, %" PRIu64 " write, %" PRIu64 " hash, %" PRIu64
           " NVRAM; retired units: %" PRIu64 "%s\n",
           health->read_errors, health->write_errors, health->hash_errors, health->nvram_errors,
           health->retired_units, health->retired_units ? "; the card is wearing out" : "");
    if (health->view_is_stale)
        puts("           a PC sees the bare card out of date; copy the volume to a new card");
    if (health->lost_sectors > 0)
        print_losses(health);
}

/* The name comes last, so that no name can upset the columns. */
static void print_class(const struct ftl_class_status *class, uint64_t volume_bytes)
{
    printf("%5.1f%%  ", percent(class->bytes, volume_bytes));
    if (class->target_percent)
        printf("%5u%%", class->target_percent);
    else
        fputs("learnt", stdout);
    printf("  %10s  %7" PRIu64 "  %10s  %9" PRIu64 "  %5" PRIu64 "  ",
           size_format(class->bytes).text, class->files, size_format(class->usual_file_bytes).text,
           class->fragments, class->most_fragments);
    text_print(stdout, class->directory);
    putchar('\n');
}

static void print_text(const struct ftl_status *status, const struct account *account)
{
    print_media(status, account);
    print_volume(status);
    print_health(&status->health);
    print_writes(&status->counters);
    if (status->class_count)
        puts("\n Share  Target        Size    Files  Usual size  Fragments  Worst  Class");
    for (size_t i = 0; i < status->class_count; i++)
        print_class(&status->classes[i], status->volume_bytes);
}

enum exit_status command_info(const struct request *request, const struct account *account)
{
    const struct ftl_status *status = &account->status;

    if (request->given & ARGUMENT_JSON) {
        char *json = status_json(status);
        fputs(json, stdout);
        free(json);
    } else {
        print_text(status, account);
    }
    return STATUS_DONE;
}
