#include "ftl/checkpoint/payload.h"

struct capture payload_encode(struct payload *payload, struct encoder *encoder, enum save_kind kind,
                              struct extents *retired)
{
    bool is_snapshot = kind == SAVE_SNAPSHOT;
    struct extents none = {0};

    encoder->count = 0;
    struct capture capture = store_encode(payload->store, encoder, kind, retired);
    watch_encode(payload->watch, encoder, capture.head);
    pages_encode_hashes(payload->pages, encoder, is_snapshot);
    encode_extents(encoder, is_snapshot ? &payload->bad : &none);
    pages_encode_intents(payload->pages, encoder);
    encode_number(encoder, payload->start.recovery);
    encode_number(encoder, payload->start.repairs);
    health_encode(&payload->store->health, encoder, is_snapshot);
    receipts_encode(payload->receipts, encoder, is_snapshot);
    return capture;
}

bool payload_decode(struct payload *payload, struct decoder decoder, uint32_t version)
{
    store_decode(payload->store, &decoder, version);
    watch_decode(payload->watch, &decoder);
    pages_decode_hashes(payload->pages, &decoder);
    payload->pages->lacks_hints = version < 2;
    decode_extents(&decoder, &payload->bad, payload->pages->layout->end);
    pages_decode_intents(payload->pages, &decoder);
    payload->start.recovery = (uint32_t)decode_number(&decoder, START_RECOVERY_LIMIT);
    payload->start.repairs = decode_number(&decoder, UINT64_MAX);
    if (version >= 2)
        health_decode(&payload->store->health, &decoder);
    if (version >= 2)
        receipts_decode(payload->receipts, &decoder);
    return !decoder.failed;
}
