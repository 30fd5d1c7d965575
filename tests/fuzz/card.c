/* Superblocks, journal frames and the checkpoints in them, and the card view beside them. */
#include "tests/fuzz/wreck.h"

const unsigned usual_inputs = 1000;

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct input input = {data, size};
    struct rig rig;
    const struct wreck *wreck = wreck_pick(&input, &rig);
    uint32_t choice = input_below(&input, 256);
    struct disk card = rig_card(&rig);
    while (input.left_bytes)
        input_poke(&input, &card, &wreck->card_records);
    if (choice >= 192)
        rig_lose_nvram(&rig);
    wreck_recover(&rig, choice);
    return 0;
}
