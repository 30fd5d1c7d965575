#include "tests/unit/expect.h"

#include <inttypes.h>
#include <stdio.h>

#include "tests/support/prng.h"
#include "tests/unit/tools.h"

uint8_t *sample_bytes(struct sample sample)
{
    uint8_t *bytes = memory_zeroed(sample.size_bytes + 1, 1);
    uint32_t at = 0;
    prng_fill(&(struct prng){sample.tag}, bytes, sample.size_bytes);
    /* A file that ends in zeros cannot be told from one that a driver padded. */
    for (uint64_t word; at + sizeof word <= sample.size_bytes; at += sizeof word) {
        memcpy(&word, bytes + at, sizeof word);
        word |= UINT64_C(0x0101010101010101);
        memcpy(bytes + at, &word, sizeof word);
    }
    for (; at < sample.size_bytes; at++)
        bytes[at] |= 1;
    return bytes;
}

bool file_begins_with(const struct audit *audit, const struct audit_file *file,
                      const uint8_t *bytes, size_t length_bytes)
{
    if (!file || file->is_directory || audit_readable_bytes(audit, file) < length_bytes)
        return false;
    uint8_t block[16 * KIB];
    for (size_t done = 0, piece; done < length_bytes; done += piece) {
        piece = min64(length_bytes - done, done ? sizeof block : SECTOR_BYTES);
        OK(audit_read(audit, file, block, piece, done));
        if (memcmp(block, bytes + done, piece) != 0)
            return false;
    }
    return true;
}

const struct audit_file *find_content(const struct audit *audit, const uint8_t *bytes,
                                      size_t length_bytes)
{
    ARRAY_EACH (file, &audit->files)
        if (file_begins_with(audit, file, bytes, length_bytes))
            return file;
    return NULL;
}

bool has_path(const struct disk *disk, const char *path)
{
    struct audit audit;
    OK(audit_open(&audit, disk));
    bool found = audit_find(&audit, path) != NULL;
    audit_free(&audit);
    return found;
}

unsigned count_copies(const struct disk *disk, struct sample sample)
{
    struct audit audit;
    uint8_t *bytes = sample_bytes(sample);
    unsigned count = 0;
    OK(audit_open(&audit, disk));
    ARRAY_EACH (file, &audit.files)
        count += file_begins_with(&audit, file, bytes, sample.size_bytes);
    audit_free(&audit);
    free(bytes);
    return count;
}

void expect_file(const struct disk *disk, const char *path, const uint8_t *bytes,
                 uint32_t size_bytes)
{
    struct audit audit;
    OK(audit_open(&audit, disk));
    const struct audit_file *file = audit_find(&audit, path);
    REQUIRE(file && !file->past_end_mark, "%s is missing", path);
    REQUIRE(file->size_bytes == size_bytes, "%s has %u bytes, not %u", path, file->size_bytes,
            size_bytes);
    REQUIRE(file_begins_with(&audit, file, bytes, size_bytes), "%s has wrong bytes", path);
    audit_free(&audit);
}

void expect_sample(const struct disk *disk, struct sample sample)
{
    uint8_t *bytes = sample_bytes(sample);
    expect_file(disk, sample.path, bytes, sample.size_bytes);
    free(bytes);
}

void expect_sound(const struct disk *disk, unsigned allowed)
{
    struct audit audit;
    OK(audit_open(&audit, disk));
    REQUIRE(!(audit.flaws & ~allowed), "%s", audit.summary);
    audit_free(&audit);
}

void expect_clean(const struct disk *disk)
{
    expect_sound(disk, 0);
    int status = fsck_status(disk);
    REQUIRE(status == 0, "%s", tool_output());
}

void expect_same_tree(const struct disk *a, const struct disk *b)
{
    struct audit first;
    struct audit second;
    OK(audit_open(&first, a));
    OK(audit_open(&second, b));
    char *difference = audit_difference(&first, &second);
    REQUIRE(!difference, "%s", difference);
    audit_free(&first);
    audit_free(&second);
}

static void expect_extracted(const struct audit *audit, const struct audit_file *file)
{
    char path[4096];
    struct sparse copy;
    snprintf(path, sizeof path, "tree%s", file->path);
    REQUIRE(!sparse_load(&copy, path), "mtools did not find %s", file->path);
    uint8_t *bytes = memory_zeroed(copy.size_bytes + 1, 1);
    sparse_read(&copy, bytes, copy.size_bytes, 0);
    REQUIRE(copy.size_bytes == file->size_bytes &&
                file_begins_with(audit, file, bytes, copy.size_bytes),
            "mtools reads other bytes from %s", file->path);
    free(bytes);
    sparse_free(&copy);
}

void expect_mtools_agrees(const struct disk *disk)
{
    struct audit audit;
    OK(audit_open(&audit, disk));
    const char *image = mtools_image(disk);
    TOOL("rm", "-rf", "tree");
    TOOL("mkdir", "tree");
    TOOL("mcopy", "-s", "-i", image, "::/", "tree");
    ARRAY_EACH (file, &audit.files)
        if (!file->is_directory)
            expect_extracted(&audit, file);
    TOOL("find", "tree", "-printf", ".");
    REQUIRE(strlen(tool_output()) == audit.files.count, "mtools finds %zu names, not %zu",
            strlen(tool_output()), audit.files.count);
    audit_free(&audit);
}

void expect_range(const struct disk *disk, const struct sparse *bytes, uint64_t length_bytes,
                  uint64_t offset)
{
    uint8_t found[64 * KIB];
    uint8_t wanted[sizeof found];
    for (uint64_t done = 0, piece; done < length_bytes; done += piece) {
        piece = min64(length_bytes - done, sizeof found);
        OK(disk->read(disk->context, found, piece, offset + done));
        sparse_read(bytes, wanted, piece, offset + done);
        if (memcmp(found, wanted, piece) != 0)
            for (size_t i = 0; i < piece; i++)
                REQUIRE(found[i] == wanted[i], "byte %" PRIu64 " reads %#x, not %#x",
                        offset + done + i, found[i], wanted[i]);
    }
}

void expect_bytes(const struct disk *disk, const struct sparse *bytes)
{
    CHECK(disk->size_bytes == bytes->size_bytes);
    expect_range(disk, bytes, bytes->size_bytes, 0);
}
