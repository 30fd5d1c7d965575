#include "nvram/transient.h"

#include <errno.h>

#include "base/bytes.h"
#include "base/memory.h"
#include "base/size.h"
#include "nvram/mapping.h"

struct transient {
    struct nvram nvram;
    struct file original; /* held for its lock, since pages not yet stored to are still its own */
    struct mapping mapping;
    struct nvram_options options;
    char *name;
};

static int persist(struct nvram *nvram, size_t offset, size_t length_bytes, const char *barrier)
{
    (void)nvram, (void)offset, (void)length_bytes, (void)barrier;
    return 0;
}

static void take(struct transient *self, struct mapping mapping)
{
    mapping_close(&self->mapping);
    self->mapping = mapping;
    self->nvram.bytes = mapping.bytes;
    self->nvram.size_bytes = mapping.size_bytes;
}

/* The original stays as it is, so no copy is needed. */
static int blank(struct nvram *nvram)
{
    struct transient *self = (struct transient *)nvram;
    uint64_t size = mapping_blank_bytes(nvram->size_bytes, &self->options);
    struct mapping zeros;

    int error = mapping_open_blank(&zeros, size);
    if (error)
        return report_error(&self->options.report, -ENOMEM,
                            "%s: cannot be given %s of memory: %s; give a smaller NVRAM size",
                            nvram->name, size_format(size).text, strerror(-error));
    take(self, zeros);
    return 0;
}

static void close_transient(struct nvram *nvram, bool undo)
{
    struct transient *self = (struct transient *)nvram;

    (void)undo;
    mapping_close(&self->mapping);
    file_close(&self->original, false);
    free(self->name);
    free(self);
}

static const struct nvram_ops transient_ops = {
    .persist = persist,
    .set_aside = blank,
    .close = close_transient,
};

static int copy_original(struct transient *self)
{
    struct mapping copy;
    uint64_t size;

    int error = mapping_measure(&self->original, &size);
    if (!error)
        error = mapping_open(&copy, &self->original, size, MAPPING_COPY);
    if (!error)
        take(self, copy);
    return error;
}

int transient_open(struct nvram **nvram, const char *name, struct file *original,
                   const struct nvram_options *options)
{
    struct transient *self = memory_zeroed(1, sizeof *self);

    self->name = memory_string(name);
    self->nvram = (struct nvram){.ops = &transient_ops, .name = self->name, .is_volatile = true};
    self->original = original ? *original : (struct file){.fd = -1};
    self->options = *options;
    int error = original && !file_was_empty(original) ? copy_original(self) : blank(&self->nvram);
    if (error) {
        close_transient(&self->nvram, true);
        return error;
    }
    *nvram = &self->nvram;
    return 0;
}
