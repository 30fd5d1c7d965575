/* The fatftl command: finds the subcommand, opens the volume for it, and gives the exit status. */
#include "config.h"

#include <errno.h>
#include <locale.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>

#include "cli/command.h"
#include "cli/progress.h"
#include "cli/text.h"

#define GEOMETRY_ARGUMENTS (ARGUMENT_PAGE_SIZE | ARGUMENT_ERASE_SIZE)
#define GEOMETRY_HELP                                                                              \
    "  --page-size SIZE   the card's program unit (from sysfs, else 8K)\n"                         \
    "  --erase-size SIZE  the card's erase unit (from sysfs, else 4M)\n"

static const struct command {
    const char *name;
    const char *usage;
    const char *summary;
    const char *options_help;
    unsigned allowed;
    enum ftl_purpose purpose;
    enum exit_status (*run)(const struct request *request, struct media *media);
} commands[] = {
    {"format", "[--size SIZE] [--fat32] [--force] CARD...", "Make an empty volume.",
     "  --size SIZE        the volume's size, such as 32G; a missing file is created\n"
     "  --fat32            also put a flash-friendly FAT32 in the volume\n"
     "  --force            erase whatever the card holds\n" GEOMETRY_HELP,
     ARGUMENT_SIZE | ARGUMENT_FAT32 | ARGUMENT_FORCE | GEOMETRY_ARGUMENTS | ARGUMENT_ARRAY,
     FTL_FORMAT, command_format},
    {"adopt", "CARD", "Make a volume of the files on a plain FAT32 card, copying none.",
     GEOMETRY_HELP, GEOMETRY_ARGUMENTS, FTL_ADOPT, command_adopt},
    {"info", "[--json] CARD...", "Describe the volume, its classes and what has been written.",
     "  --json             as JSON, with the fields that fatftl(1) lists\n",
     ARGUMENT_JSON | ARGUMENT_ARRAY, FTL_INSPECT, command_info},
    {"check", "[--repair] CARD...", "Look for damage to the card and to the volume's FAT32.",
     "  --repair           mend it; changes in an NVRAM that is missing are given up\n",
     ARGUMENT_REPAIR | ARGUMENT_ARRAY, FTL_INSPECT, command_check},
    {"export", "CARD... IMAGE", "Write the volume to a sparse raw image.", "",
     ARGUMENT_IMAGE | ARGUMENT_ARRAY, FTL_INSPECT, command_export},
    {"map", "[--svg FILE] CARD...", "Draw the card's erase units by class.",
     "  --svg FILE         as an SVG; - is standard output\n", ARGUMENT_SVG | ARGUMENT_ARRAY,
     FTL_INSPECT, command_map},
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

static enum exit_status print_help(void)
{
    puts("Usage: fatftl COMMAND [OPTION]... CARD...\n"
         "Prepare and inspect the cards that `nbdkit fatftl` serves.\n");
    for (size_t i = 0; i < COMMAND_COUNT; i++)
        printf("  fatftl %-6s %s\n      %s\n", commands[i].name, commands[i].usage,
               commands[i].summary);
    puts("\nA CARD is a file, a block device or an NBD URI; several make an array.\n"
         "Every command takes --nvram PATH, --help and --version.\n\n"
         "Exit status: 0 done, 1 refused or failed, 2 bad usage, 3 check found problems.");
    return STATUS_DONE;
}

static enum exit_status print_command_help(const struct command *command)
{
    printf("Usage: fatftl %s %s\n%s\n\n%s"
           "  --nvram PATH       the card's NVRAM (CARD.nvram beside a regular file)\n",
           command->name, command->usage, command->summary, command->options_help);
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
    if (media_open(&media, &request.names, &request.options))
        return STATUS_FAILED;
    enum exit_status status = command->run(&request, &media);
    return media_close(&media) ? STATUS_FAILED : status;
}

static enum exit_status dispatch(int argc, char **argv)
{
    if (argc < 1) {
        report_error(&report, -EINVAL, "needs a command; see: fatftl --help");
        return STATUS_USAGE;
    }
    if (strcmp(argv[0], "--help") == 0 || strcmp(argv[0], "-h") == 0)
        return print_help();
    if (strcmp(argv[0], "--version") == 0)
        return print_version();
    for (size_t i = 0; i < COMMAND_COUNT; i++)
        if (strcmp(argv[0], commands[i].name) == 0)
            return run(&commands[i], argc, argv);
    report_error(&report, -EINVAL, "%s: is not a command; see: fatftl --help", argv[0]);
    return STATUS_USAGE;
}

int main(int argc, char **argv)
{
    /* A file that outgrows the size limit is then an error to report and clean up after. */
    signal(SIGXFSZ, SIG_IGN);
    /* Names in a volume are UTF-8 whatever the locale. */
    setlocale(LC_CTYPE, "C.UTF-8");

    enum exit_status status = dispatch(argc - 1, argv + 1);
    if (fflush(stdout) == 0 && !ferror(stdout))
        return (int)status;
    report_error(&report, -EIO, "standard output: cannot be written: %s", strerror(errno));
    return STATUS_FAILED;
}
