#include "tests/support/sparse.h"

#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/memory.h"

#define CHUNK_BYTES (16 * KIB)

struct sparse_chunk {
    size_t users;
    uint8_t bytes[CHUNK_BYTES];
};

static const struct sparse_chunk hole;

static size_t chunk_count(const struct sparse *sparse)
{
    return divide_up(sparse->size_bytes, CHUNK_BYTES);
}

static const uint8_t *readable(const struct sparse *sparse, uint64_t offset)
{
    const struct sparse_chunk *chunk = sparse->chunks[offset / CHUNK_BYTES];
    return (chunk ? chunk : &hole)->bytes + offset % CHUNK_BYTES;
}

static void drop(struct sparse_chunk **chunk)
{
    if (!*chunk)
        return;
    if (--(*chunk)->users == 0)
        free(*chunk);
    *chunk = NULL;
}

static uint8_t *writable(struct sparse *sparse, uint64_t offset)
{
    struct sparse_chunk **chunk = &sparse->chunks[offset / CHUNK_BYTES];
    if (!*chunk || (*chunk)->users > 1) {
        struct sparse_chunk *own = memory_resize(NULL, 1, sizeof *own);
        *own = *(*chunk ? *chunk : &hole);
        own->users = 1;
        drop(chunk);
        *chunk = own;
    }
    return (*chunk)->bytes + offset % CHUNK_BYTES;
}

/* How much of a request lies in its first chunk. */
static size_t piece_bytes(const struct sparse *sparse, uint64_t length_bytes, uint64_t offset)
{
    assert(offset <= sparse->size_bytes && length_bytes <= sparse->size_bytes - offset);
    return min64(length_bytes, CHUNK_BYTES - offset % CHUNK_BYTES);
}

void sparse_init(struct sparse *sparse, uint64_t size_bytes)
{
    sparse->size_bytes = size_bytes;
    sparse->chunks = memory_zeroed(chunk_count(sparse), sizeof(struct sparse_chunk *));
}

void sparse_free(struct sparse *sparse)
{
    for (size_t i = 0; i < chunk_count(sparse); i++)
        drop(&sparse->chunks[i]);
    free(sparse->chunks);
    *sparse = (struct sparse){0};
}

void sparse_clone(struct sparse *copy, const struct sparse *sparse)
{
    sparse_init(copy, sparse->size_bytes);
    for (size_t i = 0; i < chunk_count(sparse); i++) {
        if (sparse->chunks[i]) {
            copy->chunks[i] = sparse->chunks[i];
            copy->chunks[i]->users++;
        }
    }
}

void sparse_read(const struct sparse *sparse, void *buffer, size_t length_bytes, uint64_t offset)
{
    for (size_t done = 0, piece; done < length_bytes; done += piece) {
        piece = piece_bytes(sparse, length_bytes - done, offset + done);
        memcpy((uint8_t *)buffer + done, readable(sparse, offset + done), piece);
    }
}

void sparse_write(struct sparse *sparse, const void *buffer, size_t length_bytes, uint64_t offset)
{
    for (size_t done = 0, piece; done < length_bytes; done += piece) {
        const uint8_t *bytes = (const uint8_t *)buffer + done;
        piece = piece_bytes(sparse, length_bytes - done, offset + done);
        if (bytes_zero(bytes, piece))
            sparse_zero(sparse, piece, offset + done);
        else
            memcpy(writable(sparse, offset + done), bytes, piece);
    }
}

void sparse_zero(struct sparse *sparse, uint64_t length_bytes, uint64_t offset)
{
    for (uint64_t done = 0, piece; done < length_bytes; done += piece) {
        piece = piece_bytes(sparse, length_bytes - done, offset + done);
        struct sparse_chunk **chunk = &sparse->chunks[(offset + done) / CHUNK_BYTES];
        if (piece == CHUNK_BYTES)
            drop(chunk);
        else if (*chunk)
            memset(writable(sparse, offset + done), 0, piece);
    }
}

bool sparse_equal(const struct sparse *a, const struct sparse *b)
{
    if (a->size_bytes != b->size_bytes)
        return false;
    for (uint64_t offset = 0; offset < a->size_bytes; offset += CHUNK_BYTES) {
        const uint8_t *left = readable(a, offset);
        const uint8_t *right = readable(b, offset);
        if (left != right && memcmp(left, right, CHUNK_BYTES) != 0)
            return false;
    }
    return true;
}

int sparse_load(struct sparse *sparse, const char *path)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    sparse_init(sparse, (uint64_t)lseek(fd, 0, SEEK_END));
    uint8_t block[CHUNK_BYTES];
    ssize_t length = 0;
    for (off_t offset = 0; (offset = lseek(fd, offset, SEEK_DATA)) >= 0; offset += length) {
        length = pread(fd, block, sizeof block, offset);
        if (length <= 0)
            break;
        sparse_write(sparse, block, (size_t)length, (uint64_t)offset);
    }
    close(fd);
    return length < 0 ? -EIO : 0;
}

static int plain_read(void *context, void *buffer, size_t length_bytes, uint64_t offset)
{
    sparse_read(context, buffer, length_bytes, offset);
    return 0;
}

static int plain_write(void *context, const void *buffer, size_t length_bytes, uint64_t offset)
{
    sparse_write(context, buffer, length_bytes, offset);
    return 0;
}

static int plain_flush(void *context)
{
    (void)context;
    return 0;
}

static int plain_trim(void *context, uint64_t length_bytes, uint64_t offset)
{
    sparse_zero(context, length_bytes, offset);
    return 0;
}

struct disk sparse_disk(struct sparse *sparse)
{
    return (struct disk){plain_read, plain_write, plain_flush,
                         plain_trim, sparse,      sparse->size_bytes};
}
