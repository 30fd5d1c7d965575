#include "cli/request.h"

#include <errno.h>
#include <getopt.h>
#include <stdlib.h>
#include <string.h>

#include "base/size.h"
#include "card/geometry.h"

#define ALWAYS_ALLOWED (ARGUMENT_NVRAM | ARGUMENT_HELP | ARGUMENT_VERSION)
#define SEE_HELP "see: fatftl %s --help"

static const struct option options[] = {
    {"size", required_argument, NULL, ARGUMENT_SIZE},
    {"page-size", required_argument, NULL, ARGUMENT_PAGE_SIZE},
    {"erase-size", required_argument, NULL, ARGUMENT_ERASE_SIZE},
    {"partition", required_argument, NULL, ARGUMENT_PARTITION},
    {"fat32", no_argument, NULL, ARGUMENT_FAT32},
    {"mbr", no_argument, NULL, ARGUMENT_MBR},
    {"exfat", no_argument, NULL, ARGUMENT_EXFAT},
    {"force", no_argument, NULL, ARGUMENT_FORCE},
    {"json", no_argument, NULL, ARGUMENT_JSON},
    {"repair", no_argument, NULL, ARGUMENT_REPAIR},
    {"data", no_argument, NULL, ARGUMENT_DATA},
    {"svg", required_argument, NULL, ARGUMENT_SVG},
    {"nvram", required_argument, NULL, ARGUMENT_NVRAM},
    {"help", no_argument, NULL, ARGUMENT_HELP},
    {"version", no_argument, NULL, ARGUMENT_VERSION},
    {0},
};

static const char *read_partition(const char *value, uint32_t *number)
{
    size_t digits = strspn(value, "0123456789");

    *number = digits <= 3 && !value[digits] ? (uint32_t)strtoul(value, NULL, 10) : 0;
    return *number ? NULL : "is not a partition's number; sfdisk --list shows them, from 1";
}

/* Returns null, or what is wrong with the value and how to put it right. */
static const char *set_value(struct request *request, int argument, const char *value)
{
    if (request->given & (unsigned)argument)
        return "is given twice; keep one";
    if (!*value)
        return "has no value; give one or leave the option out";
    if (argument == ARGUMENT_SIZE)
        return size_read_whole_sectors(value, &request->options.size_bytes);
    if (argument == ARGUMENT_PAGE_SIZE)
        return geometry_read_page(value, &request->options.page_bytes);
    if (argument == ARGUMENT_ERASE_SIZE)
        return geometry_read_unit(value, &request->options.unit_bytes);
    if (argument == ARGUMENT_PARTITION)
        return read_partition(value, &request->options.partition);
    if (argument == ARGUMENT_NVRAM)
        request->names.nvram = value;
    else
        request->output = value;
    return NULL;
}

static int take_option(struct request *request, const struct option *option, unsigned allowed,
                       const char *command)
{
    const struct report *report = &request->options.report;

    if (!(allowed & (unsigned)option->val))
        return report_error(report, -EINVAL, "--%s: is not an option of %s; " SEE_HELP,
                            option->name, command, command);
    const char *fault = option->has_arg ? set_value(request, option->val, optarg) : NULL;
    if (fault)
        return report_error(report, -EINVAL, "--%s %s: %s", option->name, optarg, fault);
    request->given |= (unsigned)option->val;
    return 0;
}

int request_refuse_option(const struct report *report, const char *command, int found, int start,
                          char **argv)
{
    /* Among joined letters, optind stays where it was, and the word before it is not at fault. */
    const char *word = optind > start ? argv[optind - 1] : "";
    char letter[] = {'-', (char)optopt, '\0'};

    return report_error(report, -EINVAL, "%s: %s; " SEE_HELP,
                        optopt && strncmp(word, "--", 2) != 0 ? letter : word,
                        found == ':' ? "needs a value" : "is not an option", command);
}

static int take_options(struct request *request, unsigned allowed, int argc, char **argv)
{
    int error = 0;
    int index;

    while (!error) {
        int start = optind;
        int found = getopt_long(argc, argv, ":h", options, &index);
        if (found == -1)
            break;
        if (found == 'h')
            request->given |= ARGUMENT_HELP;
        else if (found == '?' || found == ':')
            error = request_refuse_option(&request->options.report, argv[0], found, start, argv);
        else
            error = take_option(request, &options[index], allowed, argv[0]);
    }
    return error;
}

static int take_operands(struct request *request, unsigned allowed, int argc, char **argv)
{
    const struct report *report = &request->options.report;
    int cards = argc - optind;

    if (allowed & ARGUMENT_IMAGE) {
        request->output = argv[argc - 1];
        cards--;
    }
    if (cards < 1)
        return report_error(report, -EINVAL, "%s: needs a card%s; " SEE_HELP, argv[0],
                            allowed & ARGUMENT_IMAGE ? " and an image" : "", argv[0]);
    if (cards > 1 && !(allowed & ARGUMENT_ARRAY))
        return report_error(report, -EINVAL, "%s: takes one card, not %d; " SEE_HELP, argv[0],
                            cards, argv[0]);
    request->names.cards = (const char *const *)argv + optind;
    request->names.card_count = (size_t)cards;
    return 0;
}

int request_parse(struct request *request, unsigned allowed, int argc, char **argv)
{
    int error = take_options(request, allowed | ALWAYS_ALLOWED, argc, argv);

    if (error || request->given & (ARGUMENT_HELP | ARGUMENT_VERSION))
        return error;
    if (request->given & ARGUMENT_FAT32 && request->given & ARGUMENT_EXFAT)
        return report_error(&request->options.report, -EINVAL,
                            "--exfat: cannot go with --fat32; keep one");
    return take_operands(request, allowed, argc, argv);
}
