#include "tests/support/exfat_driver.h"

#include "tests/support/names.h"

void exfat_driver_load(struct client *client, struct audit *audit)
{
    struct inode *bitmap = client->bitmap = driver_new_inode(true);
    size_t length = (size_t)audit->tables.items[0].count * client->layout.cluster_bytes;

    ARRAY_PUSH(&bitmap->node.clusters, audit->tables.items[0]);
    bitmap->slots = memory_zeroed(length, 1);
    client->error = client->error
                        ?: runs_read(&bitmap->node.clusters, &client->layout, &client->disk,
                                     bitmap->slots, length, 0);
    client->upcase = audit->upcase;
    audit->upcase = (struct upcase){0};
}

static bool is_taken(const struct client *client, uint32_t cluster)
{
    return client->bitmap->slots[(cluster - 2) / 8] >> (cluster - 2) % 8 & 1;
}

static void toggle(struct client *client, uint32_t cluster)
{
    client->free_clusters += is_taken(client, cluster) ? 1 : UINT32_MAX;
    client->bitmap->slots[(cluster - 2) / 8] ^= (uint8_t)(1U << (cluster - 2) % 8);
    driver_dirty_slots(client, client->bitmap, (cluster - 2) / 8 / DIRENT_BYTES, 1);
}

static void set_link(struct client *client, uint32_t cluster, uint32_t link)
{
    if (client->options.has_window) {
        driver_send_directory(client, client->bitmap);
        driver_move_window(client, cluster);
    }
    store32(client->fat + 4 * (size_t)cluster, link);
    driver_dirty_link(client, cluster);
}

/* Both drivers look on from the end of the file that grows. */
static uint32_t find_free(struct client *client, const struct runs *chain)
{
    uint32_t cluster = chain->count ? runs_last(chain) + 1 : client->next_cluster;

    for (;; cluster++) {
        if (cluster < 2 || cluster >= client->layout.cluster_end)
            cluster = 2;
        if (!is_taken(client, cluster))
            return cluster;
    }
}

void exfat_driver_add_cluster(struct client *client, struct inode *inode)
{
    struct runs *chain = &inode->node.clusters;
    uint32_t cluster = find_free(client, chain);

    toggle(client, cluster);
    if (!client->options.first_fit || !chain->count)
        client->next_cluster = cluster + 1;
    if (!chain->count) {
        inode->is_chained = false;
    } else if (!inode->is_chained && cluster != runs_last(chain) + 1) {
        for (uint32_t old = runs_first(chain); old < runs_last(chain); old++)
            set_link(client, old, old + 1);
        inode->is_chained = true;
    }
    if (inode->is_chained) {
        set_link(client, cluster, XLINK_END);
        set_link(client, runs_last(chain), cluster);
    }
    runs_push(chain, cluster);
    inode->entry_stale = true;
}

void exfat_driver_free_from(struct client *client, struct inode *inode, uint32_t index)
{
    struct runs *chain = &inode->node.clusters;

    while (runs_length(chain) > index) {
        uint32_t cluster = runs_pop(chain);
        toggle(client, cluster);
        if (client->options.first_fit)
            client->next_cluster = min32(client->next_cluster, cluster);
    }
    if (index > 0 && inode->is_chained)
        set_link(client, runs_last(chain), XLINK_END);
    inode->entry_stale = true;
}

static uint8_t *set_of(const struct inode *inode)
{
    return inode_of(inode->node.parent)->slots + (size_t)inode->slot * DIRENT_BYTES;
}

static void seal(struct client *client, const struct inode *inode)
{
    store16(set_of(inode) + XSET_CHECKSUM, xset_checksum(set_of(inode)));
    driver_dirty_slots(client, inode_of(inode->node.parent), inode->slot, inode->name_slots + 1);
}

void exfat_driver_update_set(struct client *client, struct inode *inode)
{
    const struct runs *chain = &inode->node.clusters;
    uint8_t *set = set_of(inode);
    uint64_t length = inode->node.is_directory
                          ? (uint64_t)runs_length(chain) * client->layout.cluster_bytes
                          : inode->node.size_bytes;

    set[XSET_ATTRIBUTES] = inode->attributes;
    store32(set + XSET_MODIFIED, inode->modified);
    set[XSET_FLAGS] = XFLAG_POSSIBLE | (length && !inode->is_chained ? XFLAG_NO_CHAIN : 0);
    store64(set + XSET_VALID, length);
    store32(set + XSET_CLUSTER, length ? runs_first(chain) : 0);
    store64(set + XSET_LENGTH, length);
    seal(client, inode);
}

void exfat_driver_send_set(struct client *client, const struct inode *inode)
{
    struct inode slot = *inode;

    /* Linux sends each sector of the set by itself. */
    for (; slot.slot <= inode->slot + inode->name_slots; slot.slot++)
        driver_send_entry(client, &slot);
}

uint32_t exfat_driver_encode_set(const struct client *client, uint8_t *set, const char *name)
{
    uint16_t units[NAME_MAX_UNITS + 2];
    uint32_t count = name_to_units(units, name);
    uint32_t slots = 2 + (uint32_t)divide_up(count, XNAME_UNITS);

    if (count == 0)
        return 0;
    memset(set, 0, slots * DIRENT_BYTES);
    for (uint32_t i = 0; i < slots; i++)
        set[i * DIRENT_BYTES] = i == 0 ? XTYPE_FILE : i == 1 ? XTYPE_STREAM : XTYPE_NAME;
    for (uint32_t i = 0; i < count; i++)
        store16(set + xset_unit_offset(i), units[i]);
    set[XSET_SECONDARIES] = (uint8_t)(slots - 1);
    set[XSET_FLAGS] = XFLAG_POSSIBLE;
    set[XSET_NAME_UNITS] = (uint8_t)count;
    store16(set + XSET_NAME_HASH, upcase_name_hash(&client->upcase, set));
    return slots;
}

void exfat_driver_put_set(struct client *client, struct inode *inode, uint8_t *set,
                          const uint8_t *old)
{
    if (old) {
        memcpy(set + XSET_ATTRIBUTES, old + XSET_ATTRIBUTES, DIRENT_BYTES - XSET_ATTRIBUTES);
        memcpy(set + XSET_VALID, old + XSET_VALID, 2 * DIRENT_BYTES - XSET_VALID);
        set[XSET_FLAGS] = old[XSET_FLAGS];
    } else {
        set[XSET_ATTRIBUTES] = inode->attributes;
        for (size_t at = XSET_CREATED; at <= XSET_ACCESSED; at += 4)
            store32(set + at, inode->modified);
    }
    memcpy(set_of(inode), set, (inode->name_slots + 1) * DIRENT_BYTES);
    seal(client, inode);
}

void exfat_driver_erase(struct client *client, struct inode *parent, uint32_t slot, uint32_t count)
{
    for (size_t i = slot; i < slot + count; i++)
        parent->slots[i * DIRENT_BYTES] &= (uint8_t)~XTYPE_IN_USE;
    driver_dirty_slots(client, parent, slot, count);
}
