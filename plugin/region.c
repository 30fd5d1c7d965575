#include "plugin/region.h"

#include <string.h>
#include <strings.h>

#include "base/memory.h"
#include "base/size.h"

#define NOT_A_REGION "is not a region; give DIR:PERCENT%[:FILESIZE], such as /DCIM/Movie:70%:100M"

/* Ends `text` at its last colon and returns what followed, or null if it has none. */
static char *cut_last_field(char *text)
{
    char *colon = strrchr(text, ':');

    if (!colon)
        return NULL;
    *colon = '\0';
    return colon + 1;
}

/* Backslashes count as slashes: no FAT name has one, and a camera's manual may write them. */
static void tidy_slashes(char *directory)
{
    char *end = directory;

    for (const char *at = directory; *at;) {
        at += strspn(at, "/\\");
        size_t length = strcspn(at, "/\\");
        if (length && end > directory)
            *end++ = '/';
        memmove(end, at, length);
        end += length;
        at += length;
    }
    *end = '\0';
}

/* Leaves only the directory in `text`. */
static const char *parse(char *text, struct ftl_region *region)
{
    char *share = cut_last_field(text);
    const char *file_size = NULL;

    if (share && !strchr(share, '%')) {
        file_size = share;
        share = cut_last_field(text);
    }
    if (!share || !*text || strcmp(share + strspn(share, "0123456789"), "%") != 0)
        return NOT_A_REGION;
    unsigned long percent = strtoul(share, NULL, 10);
    if (percent < 1 || percent > 100)
        return "has an impossible share; give a whole number from 1% to 100%";
    if (file_size && (size_parse(file_size, &region->file_bytes) || !region->file_bytes ||
                      region->file_bytes > UINT64_C(1) << 32))
        return "has an impossible file size; give one of up to 4G, such as 100M, or leave it out";
    tidy_slashes(text);
    region->directory = text;
    region->percent = (unsigned)percent;
    return NULL;
}

static const char *check_against_others(const struct ftl_options *options,
                                        const struct ftl_region *region)
{
    unsigned total = region->percent;

    for (size_t i = 0; i < options->region_count; i++) {
        if (strcasecmp(options->regions[i].directory, region->directory) == 0)
            return "names the same directory as an earlier region; keep one";
        total += options->regions[i].percent;
    }
    if (total > 100)
        return "takes the regions over 100% in total; lower a share";
    if (options->region_count == FTL_MAX_REGIONS)
        return "is one region too many; give at most 16";
    return NULL;
}

const char *region_add(struct ftl_options *options, const char *text)
{
    struct ftl_region region = {0};
    char *copy = memory_string(text);

    const char *fault = parse(copy, &region);
    if (!fault)
        fault = check_against_others(options, &region);
    if (fault)
        free(copy);
    else
        options->regions[options->region_count++] = region;
    return fault;
}

void region_free_all(struct ftl_options *options)
{
    while (options->region_count)
        free((char *)options->regions[--options->region_count].directory);
}
