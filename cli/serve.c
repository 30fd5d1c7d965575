#include "cli/serve.h"

#include <errno.h>
#include <getopt.h>
#include <string.h>

#include "host/gadget.h"
#include "host/mount.h"
#include "host/service.h"

#define SEE_HELP "see: fatftl %s --help"

static const struct option long_options[] = {
    {"options", required_argument, NULL, 'o'},
    {"nvram", required_argument, NULL, 'M'},
    {"snapshot", no_argument, NULL, 'S'},
    {"stop", no_argument, NULL, 'Q'},
    {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'V'},
    {0},
};

static int take_option(struct serve_request *request, const struct serve_command *command,
                       int letter, const struct report *report)
{
    if (letter == 'o')
        return options_add(&request->order.options, optarg, report);
    if (letter == 'M')
        ARRAY_PUSH(&request->order.options.parameters,
                   memory_string(path_of("nvram=%s", optarg).text));
    request->snapshot |= letter == 'S';
    request->stop |= letter == 'Q';
    request->help |= letter == 'h';
    request->version |= letter == 'V';
    request->lazy |= letter == 'l';
    /* To umount(8), -f means force, which only network filesystems know. */
    request->fake |= letter == 'f' && command->takes_cards;
    return 0;
}

static int take_options(struct serve_request *request, const struct serve_command *command,
                        const char *name, int argc, char **argv, const struct report *report)
{
    struct path letters = path_of(":h%s", command->short_options);
    int error = 0;

    while (!error) {
        int start = optind;
        int index = -1;
        int found = getopt_long(argc, argv, letters.text, long_options, &index);
        if (found == -1)
            break;
        if (found == '?' || found == ':')
            error = request_refuse_option(report, name, found, start, argv);
        else if (index >= 0 && !strchr("hV", found) && !strchr(command->long_options, found))
            error = report_error(report, -EINVAL, "--%s: is not an option of %s; " SEE_HELP,
                                 long_options[index].name, name, name);
        else
            error = take_option(request, command, found, report);
    }
    return error;
}

/* A word that would be dropped in silence is a mistake that the user wants to hear of. */
static const char *find_stray_word(const struct serve_request *request,
                                   const struct serve_command *command)
{
    const struct options *options = &request->order.options;

    if (request->snapshot && options->parameters.count)
        return options->parameters.items[0];
    ARRAY_EACH (word, &options->others)
        if (!command->takes_directory && strncmp(*word, "udc=", 4) != 0)
            return *word;
    return NULL;
}

int serve_parse(struct serve_request *request, const struct serve_command *command,
                const char *name, int argc, char **argv, const struct report *report)
{
    int error = take_options(request, command, name, argc, argv, report);

    if (error || request->help || request->version)
        return error;
    int cards = argc - optind - command->takes_directory;
    if (command->takes_cards ? cards < 1 : cards != 0)
        return report_error(report, -EINVAL, "%s: needs %s; " SEE_HELP, name,
                            !command->takes_cards      ? "one directory"
                            : command->takes_directory ? "a card and a directory"
                                                       : "a card",
                            name);
    const char *stray = find_stray_word(request, command);
    if (stray)
        return report_error(report, -EINVAL, "-o %s: is not an option of %s; " SEE_HELP, stray,
                            request->snapshot ? "a snapshot" : name, name);
    request->order.cards = (const char *const *)argv + optind;
    request->order.card_count = (size_t)cards;
    request->directory = command->takes_directory ? argv[argc - 1] : NULL;
    return 0;
}

static int run_mount(const struct serve_request *request, const struct report *report)
{
    int error = service_check_user("mount", report);

    if (error || request->fake)
        return error;
    return (request->snapshot ? mount_snapshot : mount_volume)(&request->order, request->directory,
                                                               report);
}

static int run_umount(const struct serve_request *request, const struct report *report)
{
    int error = service_check_user("umount", report);

    return error ? error : mount_end(request->directory, request->lazy, report);
}

static int run_gadget(const struct serve_request *request, const struct report *report)
{
    int error = service_check_user("gadget", report);

    return error ? error : (request->stop ? gadget_stop : gadget_start)(&request->order, report);
}

const struct serve_command serve_mount = {"o:", "oMS", true, true, run_mount};
const struct serve_command serve_umount = {"", "", false, true, run_umount};
const struct serve_command serve_gadget = {"o:", "oMQ", true, false, run_gadget};
const struct serve_command serve_mount_helper = {"o:fnsvt:", "", true, true, run_mount};
const struct serve_command serve_umount_helper = {"flnrvt:", "", false, true, run_umount};
