#include "tests/nbd/model.h"

#include "base/memory.h"

struct model model_new(uint64_t seed, uint64_t start, size_t size_bytes)
{
    return (struct model){
        .prng = {seed},
        .start = start,
        .size_bytes = size_bytes,
        .expected = memory_zeroed(size_bytes, 1),
        .buffer = memory_zeroed(size_bytes, 1),
    };
}

void model_free(struct model *model)
{
    model_disconnect(model);
    free(model->expected);
    free(model->buffer);
}

void model_connect(struct model *model)
{
    model->nbd = nbd_create();
    cr_assert_eq(nbd_add_meta_context(model->nbd, LIBNBD_CONTEXT_BASE_ALLOCATION), 0);
    cr_assert_eq(nbd_connect_unix(model->nbd, "volume.sock"), 0, "%s", nbd_get_error());
}

void model_disconnect(struct model *model)
{
    nbd_close(model->nbd);
    model->nbd = NULL;
}

static int conclude(struct model *model, int result, size_t length_bytes, size_t offset)
{
    if (result < 0)
        return nbd_get_errno() ? nbd_get_errno() : -1;
    memcpy(model->expected + offset, model->buffer + offset, length_bytes);
    return 0;
}

int model_write(struct model *model, size_t length_bytes, size_t offset, uint32_t flags)
{
    int result =
        nbd_pwrite(model->nbd, model->buffer + offset, length_bytes, model->start + offset, flags);

    return conclude(model, result, length_bytes, offset);
}

int model_write_noise(struct model *model, size_t length_bytes, size_t offset)
{
    prng_fill(&model->prng, model->buffer + offset, length_bytes);
    return model_write(model, length_bytes, offset, 0);
}

/* An overwrite that changes a few bytes, as a filesystem's does. */
static int edit(struct model *model, size_t length_bytes, size_t offset)
{
    size_t changed = 1 + prng_below(&model->prng, min64(length_bytes, 64));
    size_t at = offset + prng_below(&model->prng, length_bytes - changed + 1);

    memcpy(model->buffer + offset, model->expected + offset, length_bytes);
    prng_fill(&model->prng, model->buffer + at, changed);
    return model_write(model, length_bytes, offset, 0);
}

static int erase(struct model *model, size_t length_bytes, size_t offset)
{
    static const uint32_t flags[] = {0, LIBNBD_CMD_FLAG_NO_HOLE, LIBNBD_CMD_FLAG_FAST_ZERO};
    uint64_t way = prng_below(&model->prng, 5);
    uint64_t at = model->start + offset;

    memset(model->buffer + offset, 0, length_bytes);
    int result = way < 3 ? nbd_zero(model->nbd, length_bytes, at, flags[way])
                         : nbd_trim(model->nbd, length_bytes, at, 0);
    return conclude(model, result, length_bytes, offset);
}

int model_change(struct model *model)
{
    struct prng *prng = &model->prng;
    /* Half of the changes fall in one small area, so that they pile up on one another. */
    size_t offset = prng_below(prng, prng_below(prng, 2) ? model->size_bytes : 64 * KIB);
    size_t length = 1 + prng_below(prng, UINT64_C(4) << prng_below(prng, 19));
    uint64_t kind = prng_below(prng, 10);

    if (prng_below(prng, 2)) {
        offset -= offset % SECTOR_BYTES;
        length = round_up(length, SECTOR_BYTES);
    }
    length = min64(length, model->size_bytes - offset);
    if (kind < 5)
        return model_write_noise(model, length, offset);
    return kind < 8 ? edit(model, length, offset) : erase(model, length, offset);
}

int model_compare(struct model *model, size_t length_bytes, size_t offset)
{
    uint8_t *found = model->buffer + offset;

    if (nbd_pread(model->nbd, found, length_bytes, model->start + offset, 0) < 0)
        return nbd_get_errno() ? nbd_get_errno() : -1;
    return memcmp(found, model->expected + offset, length_bytes) == 0 ? 0 : -1;
}

void model_verify(struct model *model)
{
    for (size_t at = 0; at < model->size_bytes; at += MIB) {
        int result = model_compare(model, min64(MIB, model->size_bytes - at), at);
        cr_assert_eq(result, 0, "the MiB at %zu %s:\n%s", at,
                     result < 0 ? "reads back wrong" : "cannot be read",
                     scratch_load("volume.log", NULL));
    }
}

void model_settle(struct model *model, size_t length_bytes, size_t offset)
{
    uint8_t *found = memory_zeroed(length_bytes, 1);
    size_t strays = 0;

    cr_assert_eq(nbd_pread(model->nbd, found, length_bytes, model->start + offset, 0), 0);
    for (size_t i = 0; i < length_bytes; i++)
        strays += found[i] != model->expected[offset + i] && found[i] != model->buffer[offset + i];
    cr_assert_eq(strays, 0, "%zu bytes are neither old nor new", strays);
    memcpy(model->expected + offset, found, length_bytes);
    free(found);
}

void model_restart(struct model *model, struct server *server, void (*end)(struct server *))
{
    model_disconnect(model);
    end(server);
    server_start(server);
    model_connect(model);
    model_verify(model);
}
