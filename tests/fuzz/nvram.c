/* The NVRAM's header and log. */
#include "tests/fuzz/wreck.h"

const unsigned usual_inputs = 1000;

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct input input = {data, size};
    struct rig rig;
    const struct wreck *wreck = wreck_pick(&input, &rig);
    uint32_t choice = input_below(&input, 256);
    struct sparse bytes;
    sparse_clone(&bytes, &wreck->nvram);
    struct disk disk = sparse_disk(&bytes);
    while (input.left_bytes)
        input_poke(&input, &disk, &wreck->nvram_records);
    sparse_read(&bytes, rig.nvram.nvram.bytes, bytes.size_bytes, 0);
    sparse_free(&bytes);
    wreck_recover(&rig, choice);
    return 0;
}
