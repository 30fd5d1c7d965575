/* Scores a log from nbdkit's log filter in the flash models, whatever stack wrote it. */
#include "base/bytes.h"
#include "benchmarks/wear/arguments.h"
#include "benchmarks/wear/log.h"
#include "card/open.h"

int main(int argc, char **argv)
{
    uint64_t page_bytes = CARD_DEFAULT_PAGE_BYTES, unit_bytes = CARD_DEFAULT_UNIT_BYTES;
    uint64_t log_blocks = METER_LOG_BLOCKS;
    struct meter_load load = {0};
    const struct argument arguments[] = {
        {"footage", &load.bytes, 0, INT64_MAX, "bytes that set the floor; 0 for those in the log"},
        {"clips", &load.clips, 0, INT64_MAX, "files recorded; if not 0, CARD is read as FAT32"},
        {"page-size", &page_bytes, 0, UINT32_MAX, "bytes in a page"},
        {"erase-size", &unit_bytes, 0, UINT32_MAX, "bytes in a unit"},
        {"log-blocks", &log_blocks, 1, 1024, "of BAST and FAST"},
        {0},
    };
    const char *name = arguments_parse(arguments, "CARD <LOG", argc, argv);
    struct card_options options = {.read_only = true, .report = arguments_report};
    struct card *card;
    struct meter meter;

    arguments_check_geometry(page_bytes, unit_bytes);
    if (card_open(&card, &name, 1, &options) != 0)
        return 1;
    meter_init(&meter, (struct meter_geometry){card->size_bytes, (uint32_t)page_bytes,
                                               (uint32_t)unit_bytes, (uint32_t)log_blocks});
    int error = log_replay(stdin, &meter, &arguments_report);
    if (!load.bytes)
        load.bytes = meter.written_bytes;
    if (!error)
        meter_print(&meter, card, load);
    meter_release(&meter);
    card->ops->close(card, false);
    return error ? 1 : 0;
}
