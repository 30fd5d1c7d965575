/* The simulated client's directory entries, and the operations on names. */
#include <errno.h>

#include "tests/support/exfat_driver.h"
#include "tests/support/names.h"

#define MAX_SLOTS 65536
#define SETTABLE_ATTRIBUTES 0x27
#define TODAY ((2026U - 1980) << 25 | 12 << 21 | 20 << 16)

/* Where a new name is to go. */
struct naming {
    struct inode *parent;
    const char *name;
    uint8_t slots[(DIRENT_MAX_PIECES + 1) * DIRENT_BYTES];
    uint32_t pieces;
    uint32_t first_slot;
};

static uint8_t *slot_of(const struct inode *directory, uint32_t slot)
{
    return directory->slots + (size_t)slot * DIRENT_BYTES;
}

static uint32_t slot_count(const struct client *client, const struct inode *directory)
{
    return runs_length(&directory->node.clusters) * (client->layout.cluster_bytes / DIRENT_BYTES);
}

void driver_touch(struct client *client, struct inode *inode)
{
    uint32_t ticks = client->changes++;
    inode->modified = TODAY | (ticks / 1800 % 24) << 11 | (ticks / 30 % 60) << 5 | ticks % 30;
    inode->entry_stale = true;
}

void driver_update_entry(struct client *client, struct inode *inode)
{
    struct inode *parent = inode_of(inode->node.parent);
    if (!parent || !inode->entry_stale)
        return;
    inode->entry_stale = false;
    if (client->layout.is_exfat) {
        exfat_driver_update_set(client, inode);
        return;
    }
    uint8_t *entry = slot_of(parent, inode->slot);
    entry[DIRENT_ATTRIBUTES] = inode->attributes;
    store32(entry + DIRENT_MODIFIED, inode->modified);
    dirent_set_cluster(entry, runs_first(&inode->node.clusters));
    store32(entry + DIRENT_SIZE, inode->node.size_bytes);
    driver_dirty_slots(client, parent, inode->slot, 1);
}

/* New clusters are zeroed in the cache only: on the disk they keep their old bytes for a while. */
static int grow_directory(struct client *client, struct inode *directory, uint32_t slots)
{
    uint32_t old = slot_count(client, directory);
    if (slots <= old)
        return 0;
    if (slots > MAX_SLOTS || driver_grow(client, directory, slots * DIRENT_BYTES))
        return -ENOSPC;
    uint32_t added = slot_count(client, directory) - old;
    directory->slots = memory_resize(directory->slots, old + added, DIRENT_BYTES);
    memset(slot_of(directory, old), 0, added * DIRENT_BYTES);
    driver_dirty_slots(client, directory, old, added);
    if (client->layout.is_exfat && driver_is_fatfs(client)) {
        driver_send_directory(client, client->bitmap);
        driver_send_fat(client);
        driver_send_directory(client, directory);
        driver_update_entry(client, directory);
    }
    return 0;
}

static bool has_short_name(const struct client *client, const struct inode *directory,
                           const uint8_t *entry)
{
    for (uint32_t slot = 0, count = slot_count(client, directory); slot < count; slot++)
        if (!memcmp(slot_of(directory, slot), entry, DIRENT_NAME_BYTES))
            return true;
    return false;
}

static bool is_in_use(const struct client *client, uint8_t first_byte)
{
    return client->layout.is_exfat ? first_byte >= XTYPE_IN_USE
                                   : first_byte != 0 && first_byte != DIRENT_DELETED;
}

/* The start of the first gap of `wanted` slots, which may run past the directory's end. */
static uint32_t find_gap(const struct client *client, const struct inode *directory,
                         uint32_t wanted)
{
    uint32_t start = 0;
    for (uint32_t slot = 0, count = slot_count(client, directory);
         slot < count && slot - start < wanted; slot++)
        if (is_in_use(client, *slot_of(directory, slot)))
            start = slot + 1;
    return start;
}

/* FatFs keeps a lower-case 8.3 name in the case bits; Linux gives it a long name. */
static int encode_name(const struct client *client, struct naming *naming)
{
    if (client->layout.is_exfat) {
        uint32_t slots = exfat_driver_encode_set(client, naming->slots, naming->name);
        naming->pieces = slots - (slots > 0);
        return slots ? 0 : -ENAMETOOLONG;
    }
    uint8_t entry[DIRENT_BYTES] = {0};
    bool fits = name_encode_short(entry, naming->name);
    if (fits && has_short_name(client, naming->parent, entry))
        return -EEXIST;
    for (uint32_t n = 0; !fits && (!n || has_short_name(client, naming->parent, entry)); n++)
        name_encode_alias(entry, naming->name, n);
    if (!fits || (entry[DIRENT_CASE] && !driver_is_fatfs(client))) {
        entry[DIRENT_CASE] = 0;
        naming->pieces = name_encode_long(naming->slots, naming->name, dirent_checksum(entry));
        if (!naming->pieces)
            return -ENAMETOOLONG;
    }
    memcpy(naming->slots + naming->pieces * DIRENT_BYTES, entry, DIRENT_BYTES);
    return 0;
}

static int plan_name(struct client *client, struct naming *naming, const char *path)
{
    const char *slash = strrchr(path, '/');
    *naming = (struct naming){.name = slash ? slash + 1 : path};
    naming->parent = driver_lookup(client, path, (size_t)(naming->name - path));
    if (!naming->parent || !naming->parent->node.is_directory)
        return -ENOENT;
    if (client_find(client, path))
        return -EEXIST;
    int error = encode_name(client, naming);
    naming->first_slot = find_gap(client, naming->parent, naming->pieces + 1);
    return error;
}

static int make_room(struct client *client, const struct naming *naming)
{
    return grow_directory(client, naming->parent, naming->first_slot + naming->pieces + 1);
}

static void add_set(struct client *client, struct inode *inode, const struct naming *naming)
{
    struct inode *former = inode_of(inode->node.parent);
    uint8_t set[sizeof naming->slots];
    const uint8_t *old = former ? slot_of(former, inode->slot) : NULL;
    memcpy(set, naming->slots, sizeof set);
    inode->name_slots = naming->pieces;
    inode->slot = naming->first_slot;
    driver_attach(inode, naming->parent, naming->name);
    exfat_driver_put_set(client, inode, set, old);
}

/* As in Linux, the entry has no cluster and no size until driver_update_entry. */
static void add_name(struct client *client, struct inode *inode, const struct naming *naming)
{
    if (client->layout.is_exfat) {
        add_set(client, inode, naming);
        return;
    }
    inode->name_slots = naming->pieces;
    inode->slot = naming->first_slot + naming->pieces;
    inode->entry_stale = true;
    memcpy(slot_of(naming->parent, naming->first_slot), naming->slots,
           (naming->pieces + 1) * DIRENT_BYTES);
    uint8_t *entry = slot_of(naming->parent, inode->slot);
    entry[DIRENT_ATTRIBUTES] = inode->attributes;
    /* FatFs copies a renamed file's entry; Linux makes a new one. */
    if (!inode->created || !driver_is_fatfs(client))
        inode->created = inode->modified;
    store32(entry + DIRENT_CREATED, inode->created);
    store32(entry + DIRENT_MODIFIED, inode->modified);
    driver_dirty_slots(client, naming->parent, naming->first_slot, naming->pieces + 1);
    driver_attach(inode, naming->parent, naming->name);
}

static void erase_name(struct client *client, const struct inode *inode)
{
    struct inode *parent = inode_of(inode->node.parent);
    if (client->layout.is_exfat) {
        exfat_driver_erase(client, parent, inode->slot, inode->name_slots + 1);
        return;
    }
    uint32_t first = inode->slot - inode->name_slots;
    for (uint32_t slot = first; slot <= inode->slot; slot++)
        *slot_of(parent, slot) = DIRENT_DELETED;
    driver_dirty_slots(client, parent, first, inode->name_slots + 1);
}

static void set_dot(struct client *client, struct inode *directory, uint32_t slot)
{
    if (client->layout.is_exfat)
        return;
    const struct client_node *target = slot ? directory->node.parent : &directory->node;
    uint8_t *entry = slot_of(directory, slot);
    memcpy(entry, slot ? DIRENT_DOT_DOT : DIRENT_DOT, DIRENT_NAME_BYTES);
    entry[DIRENT_ATTRIBUTES] = ATTR_DIRECTORY;
    store32(entry + DIRENT_MODIFIED, directory->modified);
    dirent_set_cluster(entry, target->parent ? runs_first(&target->clusters) : 0);
    driver_dirty_slots(client, directory, slot, 1);
}

static int finish_naming(struct client *client)
{
    if (driver_is_fatfs(client)) {
        driver_send_all(client);
        driver_flush(client);
    }
    return driver_finish(client);
}

static struct inode *add_inode(struct client *client, const struct naming *naming,
                               uint8_t attributes)
{
    struct inode *inode = driver_new_inode(attributes & ATTR_DIRECTORY);
    inode->attributes = attributes;
    driver_touch(client, inode);
    add_name(client, inode, naming);
    return inode;
}

int client_create(struct client *client, const char *path, struct client_node **file)
{
    struct naming naming;
    int error = plan_name(client, &naming, path) ?: make_room(client, &naming);
    if (error)
        return error;
    struct inode *inode = add_inode(client, &naming, ATTR_ARCHIVE);
    if (file)
        *file = &inode->node;
    if (driver_is_fatfs(client))
        driver_send_directory(client, naming.parent);
    return driver_finish(client);
}

int client_mkdir(struct client *client, const char *path)
{
    struct naming naming;
    int error = plan_name(client, &naming, path);
    if (error)
        return error;
    /* One cluster is kept back for the directory itself. */
    if (!client->free_clusters)
        return -ENOSPC;
    client->free_clusters--;
    error = make_room(client, &naming);
    client->free_clusters++;
    if (error)
        return error;
    struct inode *directory = add_inode(client, &naming, ATTR_DIRECTORY);
    grow_directory(client, directory, 2);
    set_dot(client, directory, 0);
    set_dot(client, directory, 1);
    driver_update_entry(client, directory);
    if (driver_is_fatfs(client)) {
        driver_send_fat(client);
        driver_send_directory(client, directory);
    }
    return finish_naming(client);
}

int client_remove(struct client *client, struct client_node *node)
{
    struct inode *inode = inode_of(node);
    if (node->first_child || !node->parent)
        return -ENOTEMPTY;
    erase_name(client, inode);
    if (driver_is_fatfs(client))
        driver_send_directory(client, inode_of(node->parent));
    driver_forget(client, inode);
    driver_shrink(client, inode, 0);
    driver_detach(inode);
    driver_free_inode(inode);
    return finish_naming(client);
}

static bool is_within(const struct client_node *node, const struct client_node *ancestor)
{
    return node && (node == ancestor || is_within(node->parent, ancestor));
}

int client_rename(struct client *client, struct client_node *node, const char *path)
{
    struct inode *inode = inode_of(node);
    struct naming naming;
    int error = plan_name(client, &naming, path);
    bool stays = !error && client->layout.is_exfat && !driver_is_fatfs(client) &&
                 &naming.parent->node == node->parent && naming.pieces <= inode->name_slots;
    if (stays)
        naming.first_slot = inode->slot;
    if (!error)
        error = is_within(&naming.parent->node, node) ? -EINVAL : make_room(client, &naming);
    if (error)
        return error;
    struct inode old = *inode;
    driver_detach(inode);
    add_name(client, inode, &naming);
    if (node->is_directory && node->parent != old.node.parent)
        set_dot(client, inode, 1);
    if (driver_is_fatfs(client)) {
        driver_send_tail(client, inode);
        driver_update_entry(client, inode);
        driver_send_all(client);
    }
    if (stays)
        exfat_driver_erase(client, naming.parent, inode->slot + naming.pieces + 1,
                           old.name_slots - naming.pieces);
    else
        erase_name(client, &old);
    return finish_naming(client);
}

int client_setattr(struct client *client, struct client_node *node, uint8_t attributes,
                   uint32_t modified)
{
    struct inode *inode = inode_of(node);
    inode->attributes =
        (uint8_t)((inode->attributes & ~SETTABLE_ATTRIBUTES) | (attributes & SETTABLE_ATTRIBUTES));
    inode->modified = modified;
    inode->entry_stale = true;
    return driver_is_fatfs(client) ? client_fsync(client, node) : driver_finish(client);
}
