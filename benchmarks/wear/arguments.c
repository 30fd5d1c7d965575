#include "benchmarks/wear/arguments.h"

#include <err.h>
#include <errno.h>
#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>

#include "base/memory.h"
#include "base/size.h"
#include "card/card.h"

static void emit(void *context, enum report_level level, const char *message)
{
    (void)context;
    if (level == REPORT_ERROR)
        warnx("%s", message);
}

const struct report arguments_report = {.emit = emit};

static _Noreturn void explain(const struct argument *table, const char *operand, int status)
{
    FILE *out = status ? stderr : stdout;

    fprintf(out, "usage: %s [OPTION]... %s\n", program_invocation_short_name, operand);
    for (; table->name; table++)
        fprintf(out, "  --%-14s %s (%" PRIu64 ")\n", table->name, table->meaning, *table->value);
    exit(status);
}

static void take(const struct argument *argument, const char *text)
{
    if (size_parse(text, argument->value) != 0)
        errx(2, "--%s %s: " SIZE_ADVICE, argument->name, text);
    if (*argument->value < argument->least || *argument->value > argument->most)
        errx(2, "--%s %s: out of range; give %" PRIu64 " to %" PRIu64, argument->name, text,
             argument->least, argument->most);
}

const char *arguments_parse(const struct argument *table, const char *operand, int argc,
                            char **argv)
{
    size_t count = 0;

    while (table[count].name)
        count++;
    struct option *options = memory_zeroed(count + 2, sizeof *options);
    for (size_t i = 0; i < count; i++)
        options[i] = (struct option){.name = table[i].name, .has_arg = required_argument};
    options[count] = (struct option){.name = "help", .val = 'h'};

    for (int index, found; (found = getopt_long(argc, argv, "", options, &index)) != -1;) {
        if (found != 0)
            explain(table, operand, found == 'h' ? 0 : 2);
        take(&table[index], optarg);
    }
    free(options);
    if (optind != argc - 1)
        explain(table, operand, 2);
    return argv[optind];
}

void arguments_check_geometry(uint64_t page_bytes, uint64_t unit_bytes)
{
    if (!card_page_is_valid(page_bytes) || !card_unit_is_valid(unit_bytes, (uint32_t)page_bytes))
        errx(2, "no card has this geometry; give a page that is a power of two from 2K to 64K, "
                "and a unit that is a multiple of it from 32K to 256M");
}
