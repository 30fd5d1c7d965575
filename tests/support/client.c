/* The simulated client's tree: mounting, looking up and syncing. */
#include <errno.h>

#include "tests/support/exfat_driver.h"

#define HARMLESS_FLAWS                                                                             \
    (FLAW_BIT(FLAW_DIRTY) | FLAW_BIT(FLAW_FREE_COUNT) | FLAW_BIT(FLAW_FATS_DIFFER) |               \
     FLAW_BIT(FLAW_LOST_CHAIN) | FLAW_BIT(FLAW_LONG_CHAIN))

struct inode *driver_new_inode(bool is_directory)
{
    struct inode *inode = memory_zeroed(1, sizeof *inode);
    inode->node.is_directory = is_directory;
    return inode;
}

/* The pointer in a directory's list that leads to `child`; null stands for the end. */
static struct client_node **link_to(struct client_node *directory, const struct client_node *child)
{
    struct client_node **link = &directory->first_child;
    while (*link != child)
        link = &(*link)->next_sibling;
    return link;
}

void driver_attach(struct inode *inode, struct inode *parent, const char *name)
{
    char *copy = memory_string(name);
    free(inode->node.name);
    inode->node.name = copy;
    inode->node.parent = &parent->node;
    inode->node.next_sibling = NULL;
    *link_to(&parent->node, NULL) = &inode->node;
}

void driver_detach(struct inode *inode)
{
    *link_to(inode->node.parent, &inode->node) = inode->node.next_sibling;
}

void driver_free_inode(struct inode *inode)
{
    for (struct client_node *child = inode->node.first_child, *next; child; child = next) {
        next = child->next_sibling;
        driver_free_inode(inode_of(child));
    }
    free(inode->node.name);
    ARRAY_FREE(&inode->node.clusters);
    free(inode->slots);
    ARRAY_FREE(&inode->tail);
    free(inode);
}

struct inode *driver_lookup(struct client *client, const char *path, size_t length)
{
    struct client_node *node = &client->root->node;
    for (size_t at = 0, size; node && at < length; at += size + 1) {
        size = strcspn(path + at, "/");
        if (!size)
            continue;
        node = node->first_child;
        while (node && (strncmp(node->name, path + at, size) != 0 || node->name[size]))
            node = node->next_sibling;
    }
    return inode_of(node);
}

struct client_node *client_find(struct client *client, const char *path)
{
    return (struct client_node *)driver_lookup(client, path, strlen(path));
}

uint64_t client_free_bytes(const struct client *client)
{
    return (uint64_t)client->free_clusters * client->layout.cluster_bytes;
}

uint32_t client_cluster_bytes(const struct client *client)
{
    return client->layout.cluster_bytes;
}

/* Takes the file's chain from the audit. */
static struct inode *load_inode(struct client *client, struct audit *audit, struct audit_file *file)
{
    struct inode *inode = driver_new_inode(file->is_directory);
    if (file->is_directory) {
        size_t length = (size_t)runs_length(&file->clusters) * client->layout.cluster_bytes;
        inode->slots = memory_zeroed(length, 1);
        client->error = client->error ?: audit_read(audit, file, inode->slots, length, 0);
    }
    inode->node.size_bytes = file->size_bytes;
    inode->node.clusters = file->clusters;
    file->clusters = (struct runs){0};
    inode->slot = file->slot;
    inode->name_slots = file->name_slots;
    inode->is_chained = file->is_chained;
    inode->attributes = file->attributes;
    inode->created = file->created;
    inode->modified = file->modified;
    return inode;
}

static void load_tree(struct client *client, struct audit *audit)
{
    struct inode **inodes = memory_zeroed(audit->files.count, sizeof(struct inode *));
    client->root = inodes[0] = load_inode(client, audit, audit->files.items);
    client->root->node.name = memory_string("");
    for (size_t i = 1; i < audit->files.count; i++) {
        struct audit_file *file = &audit->files.items[i];
        inodes[i] = load_inode(client, audit, file);
        driver_attach(inodes[i], inodes[file->parent], strrchr(file->path, '/') + 1);
    }
    free(inodes);
}

static int load_volume(struct client *client, struct audit *audit)
{
    if (audit->flaws & ~HARMLESS_FLAWS)
        return -EUCLEAN;
    client->layout = audit->layout;
    client->free_clusters = audit->free_clusters;
    client->info_dirty = audit->flaws & FLAW_BIT(FLAW_FREE_COUNT);
    client->fat = layout_read_fat(&client->layout, &client->disk, client->layout.active_fat);
    uint8_t info[SECTOR_BYTES] = {0};
    if (client->layout.info && !client->options.first_fit)
        client->error =
            client->disk.read(client->disk.context, info, sizeof info, client->layout.info);
    client->next_cluster = load32(info + FSI_NEXT);
    if (client->layout.is_exfat)
        exfat_driver_load(client, audit);
    load_tree(client, audit);
    driver_mark_mounted(client, true);
    return client->fat ? client->error : -EIO;
}

int client_mount(struct client **client, const struct disk *disk,
                 const struct client_options *options)
{
    *client = memory_zeroed(1, sizeof **client);
    (*client)->disk = *disk;
    (*client)->options = *options;
    struct audit audit;
    int error = audit_open(&audit, disk) ?: load_volume(*client, &audit);
    audit_free(&audit);
    if (error) {
        client_abandon(*client);
        *client = NULL;
    }
    return error;
}

void client_abandon(struct client *client)
{
    if (!client)
        return;
    if (client->root)
        driver_free_inode(client->root);
    if (client->bitmap)
        driver_free_inode(client->bitmap);
    free(client->upcase.bytes);
    free(client->fat);
    ARRAY_FREE(&client->dirty);
    free(client);
}

static void write_inodes(struct client *client, struct client_node *node, bool evict)
{
    if (evict && !node->is_directory)
        driver_shrink(client, inode_of(node), node->size_bytes);
    driver_send_tail(client, inode_of(node));
    driver_update_entry(client, inode_of(node));
    for (struct client_node *child = node->first_child; child; child = child->next_sibling)
        write_inodes(client, child, evict);
}

int client_sync(struct client *client)
{
    write_inodes(client, &client->root->node, false);
    driver_send_all(client);
    if (driver_is_fatfs(client) || client->options.synchronous)
        driver_flush(client);
    return client->error;
}

int client_unmount(struct client *client)
{
    write_inodes(client, &client->root->node, true);
    client_sync(client);
    driver_mark_mounted(client, false);
    int error = client->error;
    client_abandon(client);
    return error;
}

int client_fsync(struct client *client, struct client_node *node)
{
    struct inode *inode = inode_of(node);
    driver_send_tail(client, inode);
    driver_update_entry(client, inode);
    if (driver_is_fatfs(client)) {
        driver_send_all(client);
    } else if (client->layout.is_exfat) {
        exfat_driver_send_set(client, inode);
        driver_send_all(client);
    } else {
        driver_send_directory(client, inode);
        driver_send_entry(client, inode);
        driver_send_fat(client);
    }
    driver_flush(client);
    return client->error;
}

int driver_finish(struct client *client)
{
    return client->options.synchronous ? client_sync(client) : client->error;
}
