/*
 * The encodings on the card and the NVRAM, judged by the offsets and hashes that docs/format.md and
 * card/label.h give. This is a plain program, so that it also runs on armhf, for which Debian has
 * no Criterion. Its 64-bit values do not fit in 32 bits, so that a narrow type shows there.
 */
#include <lz4.h>
#include <stdio.h>
#include <xxhash.h>

#include "card/label.h"
#include "ftl/checkpoint/superblock.h"
#include "journal/delta.h"
#include "tests/support/prng.h"
#include "tests/support/ram.h"
#include "tests/unit/check.h"

#define PAGE_BYTES 2048U
#define PAGE_SECTORS (PAGE_BYTES / SECTOR_BYTES)
#define CARD_BYTES (6 * GIB)
#define CARD_SECTORS ((uint32_t)(CARD_BYTES / SECTOR_BYTES))
#define RING_AT 4096U
#define RING_BYTES (LOG_MIN_NVRAM_BYTES - RING_AT)

/* Every byte differs, and so does each `n`. */
#define WIDE(n) (UINT64_C(0xF1E2D3C4B5A69700) + (n))

/* Blank for each test. */
static struct ram_card card;
static struct ram_nvram nvram;

/* Little-endian, and not by base/bytes.h, which is under test. */
static uint64_t field(const uint8_t *bytes, size_t offset, size_t length_bytes)
{
    uint64_t value = 0;
    while (length_bytes--)
        value = value << 8 | bytes[offset + length_bytes];
    return value;
}

static void flip_on_card(uint64_t offset)
{
    uint8_t byte;
    sparse_read(&card.bytes, &byte, 1, offset);
    byte ^= 1;
    sparse_write(&card.bytes, &byte, 1, offset);
}

static void codec_has_the_documented_bytes(void)
{
    static const char wanted[] = "\x7F"
                                 "\x80\x01"
                                 "\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\x01"
                                 "\x02hi"
                                 "\x02\x05\x03\x80\x80\x80\x80\x20\x02\x01\x07";
    struct encoder encoder = {0};
    struct extents map = {0};
    uint64_t value;
    extents_set(&map, 5, 3, 4 * GIB);
    extents_set(&map, 10, 1, 4 * GIB - 1);
    encode_number(&encoder, 127);
    encode_number(&encoder, 128);
    encode_number(&encoder, UINT64_MAX);
    encode_blob(&encoder, "hi", 2);
    encode_extents(&encoder, &map);
    CHECK(encoder.count == sizeof wanted - 1 && !memcmp(encoder.items, wanted, encoder.count));
    ARRAY_FREE(&encoder);
    extents_clear(&map);

    struct decoder decoder = {(const uint8_t *)wanted, sizeof wanted - 1, false};
    CHECK(decode_number(&decoder, 127) == 127);
    CHECK(decode_number(&decoder, 128) == 128);
    CHECK(decode_number(&decoder, UINT64_MAX) == UINT64_MAX);
    struct decoder blob = decode_blob(&decoder);
    CHECK(blob.left_bytes == 2 && !memcmp(blob.next, "hi", 2));
    decode_extents(&decoder, &map, 11);
    CHECK(!decoder.failed && !decoder.left_bytes && map.keys == 4);
    CHECK(extents_get(&map, 7, &value) && value == 4 * GIB + 2);
    CHECK(extents_get(&map, 10, &value) && value == 4 * GIB - 1);
    extents_clear(&map);
}

static void codec_refuses_what_is_too_large_or_cut_short(void)
{
    struct decoder too_large = {(const uint8_t *)"\x80\x01", 2, false};
    struct decoder cut_short = {(const uint8_t *)"\x80\x01", 1, false};
    /* Cut to 32 bits, this blob's length would be 1. */
    struct decoder too_long = {(const uint8_t *)"\x81\x80\x80\x80\x10x", 6, false};
    CHECK(decode_number(&too_large, 127) == 0 && too_large.failed);
    CHECK(decode_number(&cut_short, UINT64_MAX) == 0 && cut_short.failed);
    CHECK(decode_blob(&too_long).failed && too_long.failed);
}

static void a_delta_is_an_lz4_block_of_the_xor(void)
{
    uint8_t old[PAGE_BYTES];
    uint8_t new[PAGE_BYTES];
    uint8_t packed[PAGE_BYTES];
    uint8_t found[PAGE_BYTES];
    const uint8_t wanted[PAGE_BYTES] = {[1000] = 0x5A};
    prng_fill(&(struct prng){1}, old, sizeof old);
    memcpy(new, old, sizeof new);
    new[1000] ^= 0x5A;
    delta_xor(new, old, PAGE_SECTORS);
    size_t length = delta_pack(packed, new, PAGE_SECTORS);
    CHECK(LZ4_decompress_safe((char *)packed, (char *)found, (int)length, PAGE_BYTES) ==
          PAGE_BYTES);
    CHECK(!memcmp(found, wanted, sizeof found));
    CHECK(delta_unpack(old, packed, length, PAGE_SECTORS) && !memcmp(old, wanted, sizeof old));
    CHECK(!delta_unpack(old, packed, length - 1, PAGE_SECTORS));
}

static const uint64_t odd_slot = CARD_BYTES - 128 * KIB;
static const uint64_t even_slot = CARD_BYTES - 64 * KIB;

static struct label write_label(uint64_t generation)
{
    struct label label = {1, 2, 3, PAGE_BYTES, 4 * MIB, 64 * KIB, 5 * GIB, WIDE(0), generation};
    OK(label_write(&card.card, &label));
    return label;
}

static void a_label_has_the_documented_bytes(void)
{
    struct label written = write_label(WIDE(1));
    struct label found;
    uint8_t bytes[64];
    sparse_read(&card.bytes, bytes, sizeof bytes, odd_slot);
    CHECK(!memcmp(bytes, "FATFTLAR\1\0\0\0\2\0\0\0\3\0\0\0", 20));
    CHECK(field(bytes, 20, 4) == PAGE_BYTES && field(bytes, 24, 4) == 4 * MIB);
    CHECK(field(bytes, 28, 4) == 64 * KIB && field(bytes, 32, 8) == 5 * GIB);
    CHECK(field(bytes, 40, 8) == WIDE(0) && field(bytes, 48, 8) == WIDE(1));
    CHECK(field(bytes, 56, 8) == XXH3_64bits_withSeed(bytes, 56, odd_slot));
    uint8_t twin[64];
    sparse_read(&card.bytes, twin, sizeof twin, odd_slot + 32 * KIB);
    CHECK(!memcmp(twin, bytes, 56));
    CHECK(field(twin, 56, 8) == XXH3_64bits_withSeed(twin, 56, odd_slot + 32 * KIB));
    OK(label_read(&card.card, &found));
    CHECK(!memcmp(&found, &written, sizeof found));
}

static void a_damaged_label_leaves_the_generation_before(void)
{
    struct label found;
    write_label(WIDE(1));
    write_label(WIDE(2));
    OK(label_read(&card.card, &found));
    CHECK(found.generation == WIDE(2));
    flip_on_card(even_slot + 40);
    OK(label_read(&card.card, &found));
    CHECK(found.generation == WIDE(2));
    flip_on_card(even_slot + 32 * KIB + 40);
    OK(label_read(&card.card, &found));
    CHECK(found.generation == WIDE(1));
}

/* The superblock's fields of 32 bits, from offset 72. */
static const uint32_t narrow_fields[] = {
    10000000, PAGE_SECTORS, 8192, 4096, 16,   20,   0, CARD_SECTORS, 1, 24, 106496,  0xAABBCCDD,
    2048,     900000,       2,    8,    2112, 1000, 3, 0x11223344,   1, 1,  9000000, 400};

static void encode_superblock(uint8_t *bytes)
{
    struct superblock superblock = {
        .version = FTL_FORMAT_VERSION,
        .stage_id = WIDE(6),
        .owner = {.card_id = WIDE(0), .session = WIDE(1)},
        .generation = WIDE(2),
        .journal = {.salt = WIDE(3), .next_number = WIDE(4)},
        .frames_end = WIDE(5),
        .state = SUPERBLOCK_CLEAN,
        .is_all_files = true,
        .layout = {.volume_sectors = 10000000,
                   .page_sectors = PAGE_SECTORS,
                   .unit_sectors = 8192,
                   .segment_sectors = 4096,
                   .superblocks = {16, 20},
                   .end = CARD_SECTORS,
                   .sector_scale = 1,
                   .fat_start = 24,
                   .data_start = 106496,
                   .serial = 0xAABBCCDD},
        .volume = {.start = 2048,
                   .sectors = 900000,
                   .sector_scale = 2,
                   .cluster_sectors = 8,
                   .fat_start = 2112,
                   .fat_sectors = 1000,
                   .fat_count = 3,
                   .serial = 0x11223344},
    };
    extents_set(&superblock.journal.area, 0, 400, 9000000);
    superblock_encode(&superblock, bytes);
    extents_clear(&superblock.journal.area);
}

static void a_superblock_has_the_documented_bytes(void)
{
    uint8_t bytes[SUPERBLOCK_BYTES];
    uint8_t again[SUPERBLOCK_BYTES];
    struct superblock found;
    encode_superblock(bytes);
    CHECK(!memcmp(bytes, "FATFTLSB\2\0\0\0\2\0\0\0", 16));
    CHECK(field(bytes, 16, 8) == XXH3_64bits_withSeed(bytes + 24, 2024, field(bytes, 8, 8)));
    for (size_t i = 0; i < 6; i++)
        REQUIRE(field(bytes, 24 + 8 * i, 8) == WIDE(i), "at %zu", 24 + 8 * i);
    for (size_t i = 0; i < COUNT_OF(narrow_fields); i++)
        REQUIRE(field(bytes, 72 + 4 * i, 4) == narrow_fields[i], "at %zu", 72 + 4 * i);
    CHECK(field(bytes, 1760, 8) == WIDE(6));
    CHECK(superblock_decode(&found, bytes, 16, CARD_SECTORS) == SUPERBLOCK_GOOD);
    superblock_encode(&found, again);
    CHECK(!memcmp(bytes, again, sizeof bytes));
    extents_clear(&found.journal.area);
}

static void a_superblock_that_is_changed_or_misplaced_is_not_taken(void)
{
    uint8_t bytes[SUPERBLOCK_BYTES];
    struct superblock found;
    encode_superblock(bytes);
    CHECK(superblock_decode(&found, bytes, 24, CARD_SECTORS) == SUPERBLOCK_NONE);
    CHECK(superblock_decode(&found, bytes, 16, CARD_SECTORS - 1) == SUPERBLOCK_NONE);
    for (size_t i = 0; i < sizeof bytes; i++) {
        bool is_version = i >= 8 && i < 12;
        bytes[i] ^= 4;
        REQUIRE(superblock_decode(&found, bytes, 16, CARD_SECTORS) ==
                    (is_version ? SUPERBLOCK_NEWER : SUPERBLOCK_NONE),
                "at %zu", i);
        bytes[i] ^= 4;
    }
}

/* A frame of two pages and their parity. */
#define FRAME_AT (5 * GIB)
#define FRAME_PAGES 3U
#define PART_BYTES (PAGE_BYTES - 16)

static uint8_t frame_payload[PART_BYTES + 100];

static struct frames start_of_journal(void)
{
    struct frames frames = {.salt = WIDE(0), .next_number = 7, .page_sectors = PAGE_SECTORS};
    extents_set(&frames.area, 0, 10 * PAGE_SECTORS, FRAME_AT / SECTOR_BYTES);
    return frames;
}

static void write_frame(void)
{
    struct frames frames = start_of_journal();
    prng_fill(&(struct prng){1}, frame_payload, sizeof frame_payload);
    OK(frames_append(&frames, &card.card,
                     &(struct encoder){.items = frame_payload, .count = sizeof frame_payload}));
    extents_clear(&frames.area);
}

static bool frame_is_found(void)
{
    struct frames frames = start_of_journal();
    struct encoder payload = {0};
    bool found;
    OK(frames_read(&frames, &card.card, &payload, &found));
    CHECK(!found || (payload.count == sizeof frame_payload &&
                     !memcmp(payload.items, frame_payload, payload.count)));
    ARRAY_FREE(&payload);
    extents_clear(&frames.area);
    return found;
}

static void a_frame_has_the_documented_bytes(void)
{
    uint8_t pages[FRAME_PAGES][PAGE_BYTES];
    write_frame();
    CHECK(card.written_bytes == sizeof pages && frame_is_found());
    sparse_read(&card.bytes, pages, sizeof pages, FRAME_AT);
    for (size_t i = 0; i < FRAME_PAGES; i++) {
        uint64_t seed = WIDE(0) + (UINT64_C(7) << 32) + i;
        CHECK(field(pages[i], 0, 8) == XXH3_64bits_withSeed(pages[i] + 8, PAGE_BYTES - 8, seed));
        CHECK(field(pages[i], 8, 8) == sizeof frame_payload);
    }
    for (size_t i = 0; i < sizeof frame_payload; i++)
        CHECK(pages[i / PART_BYTES][16 + i % PART_BYTES] == frame_payload[i]);
    for (size_t i = 16; i < PAGE_BYTES; i++)
        CHECK(pages[2][i] == (pages[0][i] ^ pages[1][i]));
}

static void a_frame_survives_the_loss_of_any_one_page_but_not_of_two(void)
{
    for (uint64_t page = 0; page < FRAME_PAGES; page++) {
        write_frame();
        flip_on_card(FRAME_AT + page * PAGE_BYTES + 20);
        CHECK(frame_is_found());
        flip_on_card(FRAME_AT + (page + 1) % FRAME_PAGES * PAGE_BYTES + 20);
        CHECK(!frame_is_found());
    }
}

static const struct log_owner owner = {.card_id = WIDE(0), .session = WIDE(1)};
static const uint64_t salt = WIDE(0) + (WIDE(1) << 40);

static void the_nvram_header_has_the_documented_bytes(void)
{
    const uint8_t *bytes = nvram.nvram.bytes;
    struct log_owner found;
    struct log log;
    log_init(&log, &nvram.nvram, owner, NULL);
    OK(log_claim(&log, owner));
    log_set_mark(&log, (struct log_mark){.position = WIDE(2), .frame = WIDE(3)});
    CHECK(!memcmp(bytes, "FATFTLNV\2\0\0\0\0\0\0\0", 16) && !memcmp(bytes + 48, "UNSAVED!", 8));
    CHECK(field(bytes, 16, 8) == owner.card_id && field(bytes, 24, 8) == owner.session);
    CHECK(field(bytes, 32, 8) == LOG_MIN_NVRAM_BYTES);
    CHECK(field(bytes, 40, 8) == XXH3_64bits(bytes, 40));
    CHECK(field(bytes, 64, 8) == WIDE(2) && field(bytes, 72, 8) == WIDE(3));
    CHECK(field(bytes, 80, 8) == XXH3_64bits_withSeed(bytes + 64, 16, salt));
    CHECK(log_get_mark(&log).position == WIDE(2) && log_get_mark(&log).frame == WIDE(3));
    CHECK(log_identify(&nvram.nvram, &found) == LOG_IN_USE);
    CHECK(found.card_id == owner.card_id && found.session == owner.session);
    log_release(&log);
    CHECK(!memcmp(bytes + 48, "finished", 8) && log_identify(&nvram.nvram, &found) == LOG_IDLE);
}

/* A lap that begins past 4 GiB, and a point before it that leaves room for one short record. */
#define LAP (UINT64_C(100000) * RING_BYTES)
static const struct log_cursor log_start = {.position = LAP - 88, .link = 0xAABBCCDD};

static struct log write_two_records(void)
{
    struct log_record record = {.kind = LOG_DELTA,
                                .volume_sector = 0xF1E2D3C4,
                                .count = 2,
                                .time_ms = 3,
                                .interval = 4,
                                .payload_bytes = 13,
                                .payload = (const uint8_t *)"the basehello"};
    struct log log;
    log_init(&log, &nvram.nvram, owner, NULL);
    log.head = log_start;
    log.tail = log_start.position;
    log_append(&log, &record, log_hash_payload(&record));
    log_append(&log, &record, log_hash_payload(&record));
    return log;
}

static const uint8_t *expect_record(uint64_t position, uint64_t link)
{
    const uint8_t *bytes = nvram.nvram.bytes + RING_AT + position % RING_BYTES;
    uint64_t seed = XXH3_64bits("the basehello", 13) ^ (salt + position);
    CHECK(field(bytes, 0, 8) == XXH3_64bits_withSeed(bytes + 8, 24, seed));
    CHECK(field(bytes, 8, 4) == link);
    uint64_t fold = field(bytes, 8, 8) ^ (field(bytes, 16, 8) & ~UINT64_C(0xFFF00000)) ^
                    field(bytes, 24, 8) ^ field(bytes, 32, 8) ^
                    (salt + position) * UINT64_C(0x9E3779B97F4A7C15);
    uint64_t check =
        (fold ^ fold >> 12 ^ fold >> 24 ^ fold >> 36 ^ fold >> 48 ^ fold >> 60) & 0xFFF;
    CHECK(field(bytes, 12, 4) == 0xF1E2D3C4 && field(bytes, 16, 4) == (check << 20 | 2));
    CHECK(!memcmp(bytes + 20, "\15\0\0\2\3\0\0\0\4\0\0\0the basehello", 25));
    return bytes;
}

static void records_have_the_documented_bytes_and_never_wrap(void)
{
    struct log log = write_two_records();
    const uint8_t *first = expect_record(log_start.position, log_start.link);
    expect_record(LAP, field(first, 0, 4));
    CHECK(log.head.position == LAP + 48);
}

static unsigned count_records(const struct log *log, struct log_cursor cursor)
{
    struct log_record record;
    unsigned count = 0;
    while (log_next(log, &cursor, true, &record))
        count++;
    return count;
}

static void replay_ends_at_a_wrong_link_lap_or_hash(void)
{
    struct log log = write_two_records();
    CHECK(count_records(&log, log_start) == 2);
    CHECK(!count_records(&log, (struct log_cursor){log_start.position, log_start.link + 1}));
    CHECK(
        !count_records(&log, (struct log_cursor){log_start.position + RING_BYTES, log_start.link}));
    nvram.nvram.bytes[RING_AT + 32] ^= 1;
    CHECK(count_records(&log, log_start) == 1);
}

static void run(const char *name, void (*test)(void))
{
    in_case("%s", name);
    ram_card_init(&card, CARD_BYTES, PAGE_BYTES, 4 * MIB);
    ram_nvram_init(&nvram, LOG_MIN_NVRAM_BYTES);
    test();
    card.card.ops->close(&card.card, false);
    nvram.nvram.ops->close(&nvram.nvram, false);
    puts(name);
}

#define RUN(test) run(#test, test)

int main(void)
{
    RUN(codec_has_the_documented_bytes);
    RUN(codec_refuses_what_is_too_large_or_cut_short);
    RUN(a_delta_is_an_lz4_block_of_the_xor);
    RUN(a_label_has_the_documented_bytes);
    RUN(a_damaged_label_leaves_the_generation_before);
    RUN(a_superblock_has_the_documented_bytes);
    RUN(a_superblock_that_is_changed_or_misplaced_is_not_taken);
    RUN(a_frame_has_the_documented_bytes);
    RUN(a_frame_survives_the_loss_of_any_one_page_but_not_of_two);
    RUN(the_nvram_header_has_the_documented_bytes);
    RUN(records_have_the_documented_bytes_and_never_wrap);
    RUN(replay_ends_at_a_wrong_link_lap_or_hash);
    return 0;
}
