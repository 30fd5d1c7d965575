/* The fatftl command: finds the subcommand, opens the volume for it, and gives the exit status. */
#include "config.h"

#include <errno.h>
#include <locale.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>

#include "cli/command.h"
#include "cli/progress.h"
#include "cli/serve.h"
#include "cli/text.h"
#include "host/inquiry.h"

#define GEOMETRY_ARGUMENTS (ARGUMENT_PAGE_SIZE | ARGUMENT_ERASE_SIZE)
#define GEOMETRY_HELP                                                                              \
    "  --page-size SIZE   the card's program unit (from sysfs, else 8K)\n"                         \
    "  --erase-size SIZE  the card's erase unit (from sysfs, else 4M)\n"

#define NVRAM_HELP "  --nvram PATH       the card's NVRAM (CARD.nvram beside a regular file)\n"
#define PARAMETERS_HELP "  -o OPTION,...      ro, the parameters of nbdkit-fatftl-plugin(1), and\n"

/* mount(8) and umount(8) exit with their helper's status. */
#define STATUS_MOUNT_FAILED 32

static const struct server_command {
    const char *name;
    const char *usage;
    const char *summary;
    const char *options_help;
    const struct serve_command *command;
    const struct serve_command *helper; /* when the program is called NAME.fatftl */
} server_commands[] = {
    {"mount", "[--snapshot] [-o OPTION,...] CARD... DIR",
     "Serve the card, keep the server running, and mount the volume.",
     "  --snapshot         mount a frozen copy of a card that is mounted or a "
     "gadget\n" PARAMETERS_HELP "                     the filesystem's options\n" NVRAM_HELP,
     &serve_mount, &serve_mount_helper},
    {"umount", "DIR", "Unmount, and return once the card is safe to pull.", "", &serve_umount,
     &serve_umount_helper},
    {"gadget", "[--stop] [-o OPTION,...] CARD...", "Serve the card likewise, as a USB drive.",
     "  --stop             unplug it, and return once the card is safe to pull\n" PARAMETERS_HELP
     "                     udc=NAME for one of several USB device ports\n" NVRAM_HELP,
     &serve_gadget, NULL},
};
#define SERVER_COMMAND_COUNT (sizeof server_commands / sizeof *server_commands)

static const struct command {
    const char *name;
    const char *usage;
    const char *summary;
    const char *options_help;
    unsigned allowed;
    enum ftl_purpose purpose;
    enum exit_status (*run)(const struct request *request, struct media *media);
    /* In place of `run`, for those that a running server can answer too. */
    enum exit_status (*show)(const struct request *request, const struct account *account);
    bool shows_units;
} commands[] = {
    {"format", "[--size SIZE] [--fat32 | --exfat] [--mbr] [--force] CARD...",
     "Make an empty volume.",
     "  --size SIZE        the volume's size, such as 32G; a missing file is created\n"
     "  --fat32            also put a flash-friendly FAT32 in the volume\n"
     "  --exfat            or an exFAT\n"
     "  --mbr              put it in a partition, as some cameras expect\n"
     "  --force            erase whatever the card holds\n" GEOMETRY_HELP,
     ARGUMENT_SIZE | ARGUMENT_FAT32 | ARGUMENT_EXFAT | ARGUMENT_MBR | ARGUMENT_FORCE |
         GEOMETRY_ARGUMENTS | ARGUMENT_ARRAY,
     FTL_FORMAT, .run = command_format},
    {"adopt", "[--partition N] CARD",
     "Make a volume of the files on a plain FAT32 or exFAT card, copying none.",
     "  --partition N      the one to adopt (the largest that holds files)\n" GEOMETRY_HELP,
     ARGUMENT_PARTITION | GEOMETRY_ARGUMENTS, FTL_ADOPT, .run = command_adopt},
    {"info", "[--json] CARD...", "Describe the volume, its classes and what has been written.",
     "  --json             as JSON, with the fields that fatftl(1) lists\n",
     ARGUMENT_JSON | ARGUMENT_ARRAY, FTL_INSPECT, .show = command_info},
    {"check", "[--repair] [--data] CARD...",
     "Look for damage to the card and to the volume's filesystem.",
     "  --repair           mend it, or a plain card; gives up changes in a missing NVRAM\n"
     "  --data             also read all the data, and name each damaged file\n",
     ARGUMENT_REPAIR | ARGUMENT_DATA | ARGUMENT_ARRAY, FTL_INSPECT, .run = command_check},
    {"export", "CARD... IMAGE", "Write the volume to a sparse raw image.", "",
     ARGUMENT_IMAGE | ARGUMENT_ARRAY, FTL_INSPECT, .run = command_export},
    {"map", "[--svg FILE] CARD...", "Draw the card's erase units by class.",
     "  --svg FILE         as an SVG; - is standard output\n", ARGUMENT_SVG | ARGUMENT_ARRAY,
     FTL_INSPECT, .show = command_map, .shows_units = true},
};
#define COMMAND_COUNT (sizeof commands / sizeof *commands)

static void emit(void *context, enum report_level level, const char *message)
{
    (void)context;
    (void)level;
    progress_erase();
    fputs("fatftl: ", stderr);
    text_print(stderr, message);
    fputc('\n', stderr);
}

static const struct report report = {.emit = emit};

static void print_entry(FILE *stream, const char *name, const char *usage, const char *summary)
{
    fprintf(stream, "  fatftl %-6s %s\n      %s\n", name, usage, summary);
}

static void print_summary(FILE *stream)
{
    fputs("Usage: fatftl COMMAND [OPTION]... CARD...\n"
          "Mount, prepare and inspect cards that record through fatftl.\n\n",
          stream);
    for (size_t i = 0; i < SERVER_COMMAND_COUNT; i++)
        print_entry(stream, server_commands[i].name, server_commands[i].usage,
                    server_commands[i].summary);
    for (size_t i = 0; i < COMMAND_COUNT; i++)
        print_entry(stream, commands[i].name, commands[i].usage, commands[i].summary);
}

static enum exit_status print_help(void)
{
    print_summary(stdout);
    puts("\nA CARD is a file, a block device or an NBD URI; several make an array.\n"
         "Every command takes --help and --version, and with a card, --nvram PATH.\n\n"
         "Exit status: 0 done, 1 refused or failed, 2 bad usage, 3 check found problems.");
    return STATUS_DONE;
}

static void print_usage(const char *name, const char *usage, const char *summary,
                        const char *options_help)
{
    printf("Usage: fatftl %s %s\n%s\n\n%s", name, usage, summary, options_help);
}

static enum exit_status print_command_help(const struct command *command)
{
    print_usage(command->name, command->usage, command->summary, command->options_help);
    fputs(NVRAM_HELP, stdout);
    return STATUS_DONE;
}

static enum exit_status print_version(void)
{
    printf("fatftl %s (format version %d)\n", PACKAGE_VERSION, FTL_FORMAT_VERSION);
    return STATUS_DONE;
}

static enum ftl_purpose purpose_of(const struct command *command, unsigned given)
{
    if (given & ARGUMENT_FORCE)
        return FTL_ERASE;
    return given & ARGUMENT_REPAIR ? FTL_SALVAGE : command->purpose;
}

static enum exit_status show(const struct command *command, const struct request *request)
{
    struct account *account;
    struct media media;
    int error = inquiry_ask(request->names.cards[0], command->shows_units, &account, &report);

    if (error == -ESRCH && !(error = media_open(&media, &request->names, &request->options))) {
        account = account_take(&media, command->shows_units);
        error = media_close(&media);
    }
    enum exit_status status = error ? STATUS_FAILED : command->show(request, account);
    free(account);
    return status;
}

static enum exit_status run(const struct command *command, int argc, char **argv)
{
    struct request request = {.options.report = report};
    struct media media;

    if (request_parse(&request, command->allowed, argc, argv))
        return STATUS_USAGE;
    if (request.given & ARGUMENT_HELP)
        return print_command_help(command);
    if (request.given & ARGUMENT_VERSION)
        return print_version();

    request.options.purpose = purpose_of(command, request.given);
    request.options.ignores_pc = command->run == command_export;
    if (command->show)
        return show(command, &request);
    enum exit_status status;
    if (command->run == command_check && command_check_plain(&request, &status))
        return status;
    if (media_open(&media, &request.names, &request.options))
        return STATUS_FAILED;
    status = command->run(&request, &media);
    return media_close(&media) ? STATUS_FAILED : status;
}

static enum exit_status run_server_command(const struct server_command *entry,
                                           const struct serve_command *command, int argc,
                                           char **argv)
{
    struct serve_request request = {0};
    enum exit_status status = STATUS_DONE;

    if (serve_parse(&request, command, entry->name, argc, argv, &report))
        status = STATUS_USAGE;
    else if (request.help)
        print_usage(entry->name, entry->usage, entry->summary, entry->options_help);
    else if (request.version)
        print_version();
    else if (command->run(&request, &report))
        status = STATUS_FAILED;
    options_free(&request.order.options);
    return status;
}

static const struct server_command *find_helper(const char *program)
{
    for (size_t i = 0; i < SERVER_COMMAND_COUNT; i++)
        if (server_commands[i].helper &&
            strcmp(program, path_of("%s.fatftl", server_commands[i].name).text) == 0)
            return &server_commands[i];
    return NULL;
}

static enum exit_status dispatch(int argc, char **argv)
{
    if (argc < 1) {
        print_summary(stderr);
        fputc('\n', stderr);
        report_error(&report, -EINVAL, "needs a command; see: fatftl COMMAND --help");
        return STATUS_USAGE;
    }
    if (strcmp(argv[0], "--help") == 0 || strcmp(argv[0], "-h") == 0)
        return print_help();
    if (strcmp(argv[0], "--version") == 0)
        return print_version();
    for (size_t i = 0; i < COMMAND_COUNT; i++)
        if (strcmp(argv[0], commands[i].name) == 0)
            return run(&commands[i], argc, argv);
    for (size_t i = 0; i < SERVER_COMMAND_COUNT; i++)
        if (strcmp(argv[0], server_commands[i].name) == 0)
            return run_server_command(&server_commands[i], server_commands[i].command, argc, argv);
    report_error(&report, -EINVAL, "%s: is not a command; see: fatftl --help", argv[0]);
    return STATUS_USAGE;
}

int main(int argc, char **argv)
{
    /* A file that outgrows the size limit is then an error to report and clean up after. */
    signal(SIGXFSZ, SIG_IGN);
    /* Names in a volume are UTF-8 whatever the locale. */
    setlocale(LC_CTYPE, "C.UTF-8");

    const struct server_command *helper = argc > 0 ? find_helper(basename(argv[0])) : NULL;
    if (helper)
        return run_server_command(helper, helper->helper, argc, argv) ? STATUS_MOUNT_FAILED : 0;

    enum exit_status status = dispatch(argc - 1, argv + 1);
    if (fflush(stdout) == 0 && !ferror(stdout))
        return (int)status;
    report_error(&report, -EIO, "standard output: cannot be written: %s", strerror(errno));
    return STATUS_FAILED;
}
