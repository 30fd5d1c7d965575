#include "ftl/status_json.h"

#include <jansson.h>

#include "base/memory.h"

#define DUMP_FLAGS (JSON_INDENT(2) | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(6))

const char *status_recovery_name(enum ftl_recovery recovery)
{
    static const char *const names[] = {
        [FTL_RECOVERY_NONE] = "none",         [FTL_RECOVERY_FORMATTED] = "formatted",
        [FTL_RECOVERY_REPLAYED] = "replayed", [FTL_RECOVERY_ADOPTED] = "adopted",
        [FTL_RECOVERY_SALVAGED] = "salvaged",
    };

    return names[recovery];
}

/* A value that jansson could not make is null, so that one bad field does not cost the rest. */
static void put(json_t *object, const char *key, json_t *value)
{
    json_object_set_new(object, key, value ? value : json_null());
}

static void put_number(json_t *object, const char *key, uint64_t number)
{
    put(object, key, json_integer((json_int_t)number));
}

static void put_ratio(json_t *object, const char *key, uint64_t part, uint64_t whole)
{
    put(object, key, whole ? json_real((double)part / (double)whole) : NULL);
}

static json_t *volume_json(const struct ftl_status *status)
{
    json_t *object = json_object();

    put_number(object, "size_bytes", status->volume_bytes);
    put_number(object, "mapped_bytes", status->mapped_bytes);
    put_number(object, "map_extents", status->map_extents);
    put(object, "understood", json_boolean(!status->opaque_reason));
    put(object, "opaque_reason", json_string(status->opaque_reason));
    put(object, "filesystem", status->filesystem[0] ? json_string(status->filesystem) : NULL);
    put_number(object, "cluster_bytes", status->cluster_bytes);
    return object;
}

static json_t *card_json(const struct ftl_status *status)
{
    json_t *object = json_object();

    put_number(object, "size_bytes", status->card_bytes);
    put_number(object, "page_bytes", status->page_bytes);
    put_number(object, "unit_bytes", status->unit_bytes);
    put(object, "leaves_out", status->omissions[0] ? json_string(status->omissions) : NULL);
    return object;
}

static json_t *nvram_json(const struct ftl_status *status)
{
    json_t *object = json_object();

    put_number(object, "size_bytes", status->nvram_bytes);
    put_number(object, "used_bytes", status->nvram_used_bytes);
    put_ratio(object, "fill", status->nvram_used_bytes, status->nvram_bytes);
    return object;
}

static json_t *writes_json(const struct ftl_counters *counters)
{
    json_t *object = json_object();

    put_number(object, "client_bytes", counters->client_bytes);
    put_number(object, "card_bytes", counters->card_bytes);
    put_ratio(object, "amplification", counters->card_bytes, counters->client_bytes);
    put_number(object, "delta_input_bytes", counters->delta_input_bytes);
    put_number(object, "delta_output_bytes", counters->delta_output_bytes);
    put_ratio(object, "delta_ratio", counters->delta_output_bytes, counters->delta_input_bytes);
    put_number(object, "cleaned_bytes", counters->cleaned_bytes);
    put_number(object, "checkpoints", counters->checkpoints);
    put_number(object, "publishes", counters->publishes);
    return object;
}

static json_t *recovery_json(const struct ftl_status *status)
{
    json_t *object = json_object();

    put(object, "stopped_cleanly", json_boolean(status->stopped_cleanly));
    put(object, "kind", json_string(status_recovery_name(status->recovery)));
    put_number(object, "repairs", status->repairs);
    return object;
}

static json_t *health_json(const struct ftl_health *health)
{
    json_t *object = json_object();
    json_t *paths = json_array();

    put_number(object, "read_errors", health->read_errors);
    put_number(object, "write_errors", health->write_errors);
    put_number(object, "hash_errors", health->hash_errors);
    put_number(object, "nvram_errors", health->nvram_errors);
    put_number(object, "retired_units", health->retired_units);
    put_number(object, "lost_sectors", health->lost_sectors);
    put_number(object, "damaged_files", health->damaged_files);
    for (size_t i = 0; i < health->damaged_files && i < FTL_MAX_NAMED_FILES; i++)
        json_array_append_new(paths, json_string(health->named_files[i]));
    put(object, "damaged_paths", paths);
    put(object, "bare_card_is_stale", json_boolean(health->view_is_stale));
    return object;
}

static json_t *class_json(const struct ftl_class_status *class, uint64_t volume_bytes)
{
    json_t *object = json_object();

    put(object, "directory", json_string(class->directory));
    put(object, "target_share",
        class->target_percent ? json_real(class->target_percent / 100.0) : NULL);
    put_ratio(object, "share", class->bytes, volume_bytes);
    put_number(object, "bytes", class->bytes);
    put_number(object, "files", class->files);
    put_number(object, "usual_file_bytes", class->usual_file_bytes);
    put_number(object, "fragments", class->fragments);
    put_number(object, "most_fragments", class->most_fragments);
    return object;
}

static json_t *classes_json(const struct ftl_status *status)
{
    json_t *array = json_array();

    for (size_t i = 0; i < status->class_count; i++)
        json_array_append_new(array, class_json(&status->classes[i], status->volume_bytes));
    return array;
}

char *status_json(const struct ftl_status *status)
{
    json_t *root = json_object();

    put_number(root, "format_version", status->format_version);
    put(root, "volume", volume_json(status));
    put(root, "card", card_json(status));
    put(root, "nvram", nvram_json(status));
    put(root, "writes", writes_json(&status->counters));
    put(root, "recovery", recovery_json(status));
    put(root, "health", health_json(&status->health));
    put(root, "classes", classes_json(status));

    size_t length = json_dumpb(root, NULL, 0, DUMP_FLAGS);
    char *text = memory_zeroed(length + sizeof "\n", 1);
    text[json_dumpb(root, text, length, DUMP_FLAGS)] = '\n';
    json_decref(root);
    return text;
}
