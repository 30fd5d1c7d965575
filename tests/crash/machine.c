#include "tests/crash/machine.h"

#include "card/array.h"
#include "tests/crash/verdict.h"

static struct card *assemble(struct machine *machine, struct prng *prng)
{
    struct media *media = machine->media;
    size_t count = media->shape.cards;
    struct card *members[MEDIA_MAX_CARDS];
    struct card *array = NULL;
    struct card_options options = {.page_bytes = machine->options.page_bytes,
                                   .unit_bytes = machine->options.unit_bytes,
                                   .report = machine->options.report};

    if (count == 1)
        return &media->cards[0].card;
    size_t first = prng_below(prng, count);
    for (size_t i = 0; i < count; i++)
        members[i] = &media->cards[(first + i) % count].card;
    if (array_open(&array, members, count, &options))
        fail("the array does not open: %s", machine->messages.text);
    return array;
}

struct machine *machine_new(struct media *media, const struct ftl_options *options,
                            struct prng *prng)
{
    struct machine *machine = memory_zeroed(1, sizeof *machine);

    machine->media = media;
    machine->clock.now_ms = prng_below(prng, 1000000);
    machine->options = *options;
    machine->options.seed = prng_next(prng) | 1;
    machine->options.clock = fake_clock_source(&machine->clock);
    machine->options.report = messages_report(&machine->messages);
    machine->card = assemble(machine, prng);
    return machine;
}

void machine_free(struct machine *machine)
{
    if (!machine)
        return;
    if (machine->ftl)
        ftl_abandon(machine->ftl);
    if (machine->card)
        machine->card->ops->close(machine->card, true);
    media_free(machine->media);
    free(machine);
}

int machine_start(struct machine *machine)
{
    struct ftl *ftl = NULL;
    struct media *media = machine->media;

    media->needs_nvram |= !machine->options.flush_to_card;
    int error = ftl_open(&ftl, machine->card, &media->nvram, &machine->options);
    if (!error)
        media->needs_nvram = !machine->options.flush_to_card;
    machine->ftl = error ? NULL : ftl;
    return error;
}

void machine_stop(struct machine *machine)
{
    require(ftl_close(machine->ftl), "a clean stop");
    machine->media->needs_nvram = false;
    machine->ftl = NULL;
    machine->card->ops->close(machine->card, false);
    machine->card = NULL;
}

enum ftl_recovery machine_recovery(struct machine *machine)
{
    struct ftl_status status;

    ftl_status(machine->ftl, &status);
    return status.recovery;
}

static int read_card(void *context, void *buffer, size_t length_bytes, uint64_t offset)
{
    struct card *card = context;

    return card->ops->read(card, buffer, length_bytes, offset);
}

struct disk machine_card(struct machine *machine)
{
    return (struct disk){
        .read = read_card, .context = machine->card, .size_bytes = machine->card->size_bytes};
}
