#include "plugin/parameters.h"

#include <errno.h>
#include <string.h>

#include "base/size.h"
#include "card/geometry.h"
#include "plugin/region.h"

#define MAX_OPEN_UNITS 64

/* A setter returns null, or what is wrong with the value and how to put it right. */
typedef const char *setter(struct parameters *parameters, const char *value);

static const char *set_card(struct parameters *parameters, const char *value)
{
    ARRAY_PUSH(&parameters->cards, value);
    return NULL;
}

static const char *set_size(struct parameters *parameters, const char *value)
{
    return size_read_whole_sectors(value, &parameters->options.size_bytes);
}

static const char *set_flush(struct parameters *parameters, const char *value)
{
    parameters->flush = strcmp(value, "card") == 0 ? FLUSH_CARD : FLUSH_NVRAM;
    if (parameters->flush != FLUSH_CARD && strcmp(value, "nvram") != 0)
        return "is not a place to flush to; give nvram or card";
    return NULL;
}

static const char *set_nvram(struct parameters *parameters, const char *value)
{
    parameters->nvram = value;
    return NULL;
}

static const char *set_nvram_size(struct parameters *parameters, const char *value)
{
    const char *fault = size_read(value, &parameters->nvram_bytes);

    if (!fault && parameters->nvram_bytes < NVRAM_MIN_BYTES)
        return "is too small; give 2M or more";
    return fault;
}

static const char *set_region(struct parameters *parameters, const char *value)
{
    return region_add(&parameters->options, value);
}

static const char *set_page_size(struct parameters *parameters, const char *value)
{
    return geometry_read_page(value, &parameters->options.page_bytes);
}

static const char *set_erase_size(struct parameters *parameters, const char *value)
{
    return geometry_read_unit(value, &parameters->options.unit_bytes);
}

static const char *set_open_units(struct parameters *parameters, const char *value)
{
    unsigned long count = strtoul(value, NULL, 10);

    if (value[strspn(value, "0123456789")] || count < 1 || count > MAX_OPEN_UNITS)
        return "is not a count of units; give a number from 1 to 64";
    parameters->options.open_units = (unsigned)count;
    return NULL;
}

static const char *set_reclaim(struct parameters *parameters, const char *value)
{
    parameters->options.reclaim_only_on_trim = strcmp(value, "trim") == 0;
    if (!parameters->options.reclaim_only_on_trim && strcmp(value, "fat") != 0)
        return "is not a way to reclaim; give fat or trim";
    return NULL;
}

static const char *set_recover(struct parameters *parameters, const char *value)
{
    parameters->options.recover_exact = strcmp(value, "exact") == 0;
    if (!parameters->options.recover_exact && strcmp(value, "repair") != 0)
        return "is not a way to recover; give repair or exact";
    return NULL;
}

static const char *set_read_only(struct parameters *parameters, const char *value)
{
    parameters->options.read_only = strcmp(value, "true") == 0;
    if (!parameters->options.read_only && strcmp(value, "false") != 0)
        return "is not a choice; give true or false";
    return NULL;
}

static const char *set_stats(struct parameters *parameters, const char *value)
{
    parameters->stats = value;
    return NULL;
}

static const struct key {
    const char *name;
    setter *set;
    bool repeats;
} keys[] = {
    {"card", set_card, true},
    {"size", set_size, false},
    {"flush", set_flush, false},
    {"nvram", set_nvram, false},
    {"nvram-size", set_nvram_size, false},
    {"region", set_region, true},
    {"page-size", set_page_size, false},
    {"erase-size", set_erase_size, false},
    {"open-units", set_open_units, false},
    {"reclaim", set_reclaim, false},
    {"recover", set_recover, false},
    {"read-only", set_read_only, false},
    {"stats", set_stats, false},
};

static const char *set(struct parameters *parameters, const char *key, const char *value)
{
    for (unsigned i = 0; i < sizeof keys / sizeof *keys; i++) {
        if (strcmp(key, keys[i].name) != 0)
            continue;
        if (!*value)
            return "has no value; give one or leave the parameter out";
        if (!keys[i].repeats && parameters->given & 1U << i)
            return "is given twice; keep one";
        parameters->given |= 1U << i;
        return keys[i].set(parameters, value);
    }
    return "is not a parameter of fatftl; for the list, run: nbdkit fatftl --help";
}

int parameters_set(struct parameters *parameters, const char *key, const char *value)
{
    const char *fault = set(parameters, key, value);

    if (fault)
        return report_error(&parameters->options.report, -EINVAL, "%s=%s: %s", key, value, fault);
    return 0;
}

int parameters_complete(const struct parameters *parameters, struct media_names *names)
{
    const struct ftl_options *options = &parameters->options;

    if (!parameters->cards.count)
        return report_error(&options->report, -EINVAL,
                            "card= is missing; name a file, a block device or an NBD URI");
    *names = (struct media_names){
        .cards = parameters->cards.items,
        .card_count = parameters->cards.count,
        .nvram = parameters->nvram,
        .nvram_bytes = parameters->nvram_bytes,
        .flush = parameters->flush,
    };
    return 0;
}

void parameters_free(struct parameters *parameters)
{
    ARRAY_FREE(&parameters->cards);
    region_free_all(&parameters->options);
}
