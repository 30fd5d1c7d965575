/* The simulated client's chains and file data. */
#include <errno.h>

#include "tests/support/exfat_driver.h"

static void set_link(struct client *client, uint32_t cluster, uint32_t link)
{
    uint8_t *entry = client->fat + 4 * (size_t)cluster;
    if (client->options.has_window)
        driver_move_window(client, cluster);
    store32(entry, (load32(entry) & ~LINK_MASK) | link);
    driver_dirty_link(client, cluster);
}

static uint32_t take_cluster(struct client *client)
{
    for (;; client->next_cluster++) {
        if (client->next_cluster < 2 || client->next_cluster >= client->layout.cluster_end)
            client->next_cluster = 2;
        if (!(load32(client->fat + 4 * (size_t)client->next_cluster) & LINK_MASK))
            break;
    }
    client->free_clusters--;
    set_link(client, client->next_cluster, LINK_END);
    return client->next_cluster++;
}

int driver_grow(struct client *client, struct inode *inode, uint64_t bytes)
{
    struct runs *chain = &inode->node.clusters;
    uint32_t wanted = layout_clusters_for(&client->layout, bytes);
    if (bytes > UINT32_MAX)
        return -EFBIG;
    if (wanted > runs_length(chain) + client->free_clusters)
        return -ENOSPC;
    while (client->layout.is_exfat && runs_length(chain) < wanted)
        exfat_driver_add_cluster(client, inode);
    while (runs_length(chain) < wanted) {
        uint32_t cluster = take_cluster(client);
        if (chain->count)
            set_link(client, runs_last(chain), cluster);
        runs_push(chain, cluster);
    }
    return 0;
}

static void discard_from(struct client *client, const struct runs *chain, uint32_t index)
{
    uint64_t end = (uint64_t)runs_length(chain) * client->layout.cluster_bytes;
    uint64_t offset = (uint64_t)index * client->layout.cluster_bytes;
    for (size_t piece; !client->error && offset < end; offset += piece) {
        piece = end - offset;
        uint64_t place = runs_locate(chain, &client->layout, offset, &piece);
        client->error = client->disk.trim(client->disk.context, piece, place);
    }
}

static uint32_t cluster_at(const struct client *client, const struct runs *chain, uint32_t index)
{
    const struct fat32_layout *layout = &client->layout;
    uint64_t place = runs_locate(chain, layout, (uint64_t)index * layout->cluster_bytes, NULL);
    return (uint32_t)((place - layout->data) / layout->cluster_bytes) + 2;
}

void driver_shrink(struct client *client, struct inode *inode, uint32_t bytes)
{
    struct runs *chain = &inode->node.clusters;
    uint32_t kept = layout_clusters_for(&client->layout, bytes);
    if (runs_length(chain) <= kept)
        return;
    if (client->options.discard)
        discard_from(client, chain, kept);
    if (client->layout.is_exfat) {
        exfat_driver_free_from(client, inode, kept);
        return;
    }
    if (kept)
        set_link(client, cluster_at(client, chain, kept - 1), LINK_END);
    for (uint32_t index = kept; index < runs_length(chain); index++)
        set_link(client, cluster_at(client, chain, index), 0);
    while (runs_length(chain) > kept) {
        uint32_t cluster = runs_pop(chain);
        client->free_clusters++;
        if (client->options.first_fit)
            client->next_cluster = min32(client->next_cluster, cluster);
    }
    inode->entry_stale = true;
}

static void write_sectors(struct client *client, const struct inode *file, const uint8_t *bytes,
                          size_t length_bytes, uint64_t offset)
{
    for (size_t done = 0, piece; done < length_bytes; done += piece) {
        piece = min64(length_bytes - done, MIB);
        uint64_t place = runs_locate(&file->node.clusters, &client->layout, offset + done, &piece);
        driver_write(client, bytes + done, piece, place);
    }
}

static void read_bytes(struct client *client, const struct inode *file, uint8_t *bytes,
                       size_t length_bytes, uint64_t offset)
{
    if (!client->error)
        client->error = runs_read(&file->node.clusters, &client->layout, &client->disk, bytes,
                                  length_bytes, offset);
}

/* Adds bytes to the tail, and returns where they are. */
static uint8_t *extend_tail(struct inode *file, size_t length_bytes)
{
    file->tail.count += length_bytes;
    file->tail.items = memory_reserve(file->tail.items, &file->tail.capacity, file->tail.count, 1);
    return file->tail.items + file->tail.count - length_bytes;
}

void driver_send_tail(struct client *client, struct inode *file)
{
    if (!file->tail_dirty)
        return;
    size_t length = file->tail.count;
    size_t partial = length % client->layout.sector_bytes;
    size_t padding = round_up(length, client->layout.sector_bytes) - length;
    memset(extend_tail(file, padding), 0, padding);
    write_sectors(client, file, file->tail.items, length + padding, file->node.size_bytes - length);
    memmove(file->tail.items, file->tail.items + length - partial, partial);
    file->tail.items = memory_resize(file->tail.items, partial + 1, 1);
    file->tail.count = file->tail.capacity = partial;
    file->tail_dirty = false;
}

static void send_whole_sectors(struct client *client, struct inode *file)
{
    size_t partial = file->tail.count % client->layout.sector_bytes;
    size_t whole = file->tail.count - partial;
    if (!whole)
        return;
    write_sectors(client, file, file->tail.items, whole, file->node.size_bytes - file->tail.count);
    memmove(file->tail.items, file->tail.items + whole, partial);
    file->tail.count = partial;
    file->tail_dirty = partial > 0;
}

static void drop_tail(struct client *client, struct inode *file)
{
    driver_send_tail(client, file);
    ARRAY_FREE(&file->tail);
}

int client_append(struct client *client, struct client_node *file, const void *data,
                  size_t length_bytes)
{
    struct inode *inode = inode_of(file);
    int error = driver_grow(client, inode, (uint64_t)file->size_bytes + length_bytes);
    if (error || !length_bytes)
        return error;
    uint32_t partial = file->size_bytes % client->layout.sector_bytes;
    if (partial && !inode->tail.count)
        read_bytes(client, inode, extend_tail(inode, partial), partial, file->size_bytes - partial);
    if (!inode->tail.count && length_bytes >= client->options.cache_bytes &&
        length_bytes % client->layout.sector_bytes == 0) {
        write_sectors(client, inode, data, length_bytes, file->size_bytes);
    } else {
        memcpy(extend_tail(inode, length_bytes), data, length_bytes);
        inode->tail_dirty = true;
    }
    file->size_bytes += (uint32_t)length_bytes;
    if (client->options.has_window)
        send_whole_sectors(client, inode);
    else if (inode->tail.count >= client->options.cache_bytes)
        driver_send_tail(client, inode);
    driver_touch(client, inode);
    return driver_finish(client);
}

int client_overwrite(struct client *client, struct client_node *file, const void *data,
                     size_t length_bytes, uint32_t offset)
{
    struct inode *inode = inode_of(file);
    uint32_t sector = client->layout.sector_bytes;
    if (!length_bytes || offset + length_bytes > file->size_bytes)
        return -EINVAL;
    drop_tail(client, inode);
    uint32_t start = round_down32(offset, sector);
    size_t span = round_up(offset + length_bytes, sector) - start;
    uint8_t *bytes = memory_zeroed(span, 1);
    if (span != length_bytes)
        read_bytes(client, inode, bytes, span, start);
    memcpy(bytes + (offset - start), data, length_bytes);
    write_sectors(client, inode, bytes, span, start);
    free(bytes);
    driver_touch(client, inode);
    return driver_finish(client);
}

int client_truncate(struct client *client, struct client_node *file, uint32_t size_bytes)
{
    struct inode *inode = inode_of(file);
    if (size_bytes > file->size_bytes)
        return -EINVAL;
    drop_tail(client, inode);
    file->size_bytes = size_bytes;
    driver_shrink(client, inode, size_bytes);
    driver_touch(client, inode);
    if (client->layout.is_exfat && !driver_is_fatfs(client))
        driver_update_entry(client, inode);
    return driver_finish(client);
}

int client_extend(struct client *client, struct client_node *file, uint32_t size_bytes)
{
    struct inode *inode = inode_of(file);
    int error = size_bytes < file->size_bytes ? -EINVAL : driver_grow(client, inode, size_bytes);
    if (error)
        return error;
    drop_tail(client, inode);
    file->size_bytes = size_bytes;
    driver_touch(client, inode);
    return driver_finish(client);
}

int client_fallocate(struct client *client, struct client_node *file, uint32_t size_bytes)
{
    if (client->layout.is_exfat)
        return 0;
    inode_of(file)->entry_stale = true;
    return driver_grow(client, inode_of(file), size_bytes) ?: driver_finish(client);
}
