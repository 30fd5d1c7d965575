#include "nvram/nvram.h"

#include <string.h>

void nvram_store(struct nvram *nvram, size_t offset, const struct iovec parts[2])
{
    if (nvram->ops->store && nvram->ops->store(nvram, offset, parts))
        return;
    memcpy(nvram->bytes + offset, parts[0].iov_base, parts[0].iov_len);
    if (parts[1].iov_len)
        memcpy(nvram->bytes + offset + parts[0].iov_len, parts[1].iov_base, parts[1].iov_len);
}

int nvram_check(struct nvram *nvram)
{
    return nvram->ops->check ? nvram->ops->check(nvram) : 0;
}
