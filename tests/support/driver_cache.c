/* The simulated client's write-back cache of FAT and directory sectors. */
#include "tests/support/exfat_driver.h"

void driver_write(struct client *client, const void *bytes, size_t length_bytes, uint64_t place)
{
    if (!client->error)
        client->error = client->disk.write(client->disk.context, bytes, length_bytes, place);
}

void driver_flush(struct client *client)
{
    if (!client->error && !client->options.never_flush)
        client->error = client->disk.flush(client->disk.context);
}

static void mark(struct client *client, struct inode *directory, size_t offset, uint64_t place)
{
    size_t within = offset & (client->layout.sector_bytes - 1);
    for (size_t i = client->dirty.count; i--;)
        if (client->dirty.items[i].place == place - within)
            return;
    ARRAY_PUSH(&client->dirty,
               (struct dirty_sector){place - within, directory, offset - within, false});
}

void driver_dirty_link(struct client *client, uint32_t cluster)
{
    const struct fat32_layout *layout = &client->layout;
    bool mirror = layout->mirrored && !client->options.first_fat_only;
    for (uint32_t copy = 0; copy < layout->fat_count; copy++)
        if (mirror || copy == layout->active_fat)
            mark(client, NULL, 4 * (size_t)cluster, layout_link(layout, copy, cluster));
    client->info_dirty = true;
}

void driver_dirty_slots(struct client *client, struct inode *directory, uint32_t slot,
                        uint32_t count)
{
    for (size_t i = slot; i < slot + count; i++)
        mark(client, directory, i * DIRENT_BYTES,
             runs_locate(&directory->node.clusters, &client->layout, i * DIRENT_BYTES, NULL));
}

static void choose(struct client *client, const struct inode *directory)
{
    ARRAY_EACH (sector, &client->dirty)
        sector->chosen = sector->directory == directory;
}

static void drop_chosen(struct client *client)
{
    size_t kept = 0;
    ARRAY_EACH (sector, &client->dirty)
        if (!sector->chosen)
            client->dirty.items[kept++] = *sector;
    client->dirty.count = kept;
}

static int compare_places(const void *a, const void *b)
{
    const struct dirty_sector *left = a;
    const struct dirty_sector *right = b;
    return (left->place > right->place) - (left->place < right->place);
}

/* Linux merges neighbouring sectors into one request; FatFs has a window of one. */
static size_t request_sectors(const struct client *client, size_t index)
{
    const struct dirty_sector *first = &client->dirty.items[index];
    size_t count = 1;
    for (; !driver_is_fatfs(client) && index + count < client->dirty.count; count++) {
        const struct dirty_sector *next = first + count;
        size_t distance = count * client->layout.sector_bytes;
        if (!next->chosen || next->directory != first->directory ||
            next->place != first->place + distance || next->offset != first->offset + distance)
            break;
    }
    return count;
}

static void send_chosen(struct client *client)
{
    if (client->dirty.count)
        qsort(client->dirty.items, client->dirty.count, sizeof *client->dirty.items,
              compare_places);
    for (size_t i = 0, count; i < client->dirty.count; i += count) {
        const struct dirty_sector *sector = &client->dirty.items[i];
        const uint8_t *bytes = sector->directory ? sector->directory->slots : client->fat;
        count = sector->chosen ? request_sectors(client, i) : 1;
        if (sector->chosen)
            driver_write(client, bytes + sector->offset, count * client->layout.sector_bytes,
                         sector->place);
    }
    drop_chosen(client);
}

void driver_forget(struct client *client, const struct inode *directory)
{
    choose(client, directory);
    drop_chosen(client);
}

void driver_send_directory(struct client *client, const struct inode *directory)
{
    choose(client, directory);
    send_chosen(client);
}

void driver_send_fat(struct client *client)
{
    driver_send_directory(client, NULL);
}

void driver_move_window(struct client *client, uint32_t cluster)
{
    size_t offset = round_down32(4 * cluster, client->layout.sector_bytes);
    ARRAY_EACH (sector, &client->dirty)
        sector->chosen = !sector->directory && sector->offset != offset;
    send_chosen(client);
}

void driver_send_entry(struct client *client, const struct inode *inode)
{
    size_t offset = round_down32(inode->slot * DIRENT_BYTES, client->layout.sector_bytes);
    ARRAY_EACH (sector, &client->dirty)
        sector->chosen = inode->node.parent && sector->directory == inode_of(inode->node.parent) &&
                         sector->offset == offset;
    send_chosen(client);
}

/* Rewrites part of the boot sector or of FSInfo. */
static void patch(struct client *client, uint64_t place, size_t offset, const uint8_t *bytes,
                  size_t length_bytes)
{
    uint8_t sector[4096];
    if (!client->error)
        client->error =
            client->disk.read(client->disk.context, sector, client->layout.sector_bytes, place);
    memcpy(sector + offset, bytes, length_bytes);
    driver_write(client, sector, client->layout.sector_bytes, place);
}

void driver_send_info(struct client *client)
{
    uint8_t fields[8];
    store32(fields, client->free_clusters);
    store32(fields + 4, client->next_cluster);
    if (client->info_dirty && client->layout.info)
        patch(client, client->layout.info, FSI_FREE, fields, sizeof fields);
    client->info_dirty = false;
}

void driver_mark_mounted(struct client *client, bool mounted)
{
    if (driver_is_fatfs(client))
        return;
    if (client->layout.is_exfat)
        patch(client, client->layout.start, XBOOT_FLAGS, &(uint8_t){mounted ? XBOOT_DIRTY : 0}, 1);
    else
        patch(client, client->layout.start, BPB_STATE, &(uint8_t){mounted}, 1);
}

void driver_send_all(struct client *client)
{
    ARRAY_EACH (sector, &client->dirty)
        sector->chosen = true;
    send_chosen(client);
    driver_send_info(client);
}

int client_write_back(struct client *client, struct prng *prng, unsigned percent)
{
    ARRAY_EACH (sector, &client->dirty)
        sector->chosen = prng_percent(prng, percent);
    send_chosen(client);
    return client->error;
}
