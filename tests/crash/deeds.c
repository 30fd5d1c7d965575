#include "tests/crash/deeds.h"

#include <errno.h>

#include "base/bytes.h"
#include "tests/crash/verdict.h"

char *node_path(char path[PATH_BYTES], const struct client_node *node)
{
    *path = '\0';
    return node->parent ? stpcpy(stpcpy(node_path(path, node->parent), "/"), node->name) : path;
}

unsigned node_number(const struct mount *mount, const struct client_node *file)
{
    unsigned number = ledger_number(file->name);
    const struct ledger_file *entry = ledger_file(mount->ledger, number);
    char path[PATH_BYTES];

    if (entry)
        return entry->path ? number : 0;
    node_path(path, file);
    return ledger_find(mount->ledger, path);
}

static struct ledger_file *entry_of(const struct mount *mount, const struct client_node *file)
{
    return ledger_file(mount->ledger, node_number(mount, file));
}

/* FatFs flushes a change of names at once, and writes a new name before it erases the old. */
static bool orders_names(const struct mount *mount)
{
    return mount->options.order == CLIENT_FATFS;
}

struct client_node *deed_create(struct mount *mount, const char *path)
{
    struct client_node *file;

    ledger_create(mount->ledger, path);
    require(client_create(mount->client, path, &file), "create");
    return file;
}

void deed_fsync(struct mount *mount, struct client_node *file)
{
    require(client_fsync(mount->client, file), "fsync");
    ledger_sync(mount->ledger, node_number(mount, file), &mount->disk);
    /* Linux frees a chain while its entry stands, and may hand it on before the entry goes. */
    mount->ledger->is_freeing &= !orders_names(mount);
    if (runs_length(&file->clusters) ==
        divide_up(file->size_bytes, client_cluster_bytes(mount->client)))
        entry_of(mount, file)->is_spliced = false;
}

/* Appends `data` or, without any, allocates room for it; and notes where the clusters came from. */
static void grow(struct mount *mount, struct client_node *file, const void *data, size_t length)
{
    struct ledger_file *entry = entry_of(mount, file);
    bool is_spliced = entry->is_spliced;
    uint32_t index = runs_length(&file->clusters);
    struct fat32_layout layout;

    require(layout_find(&layout, &mount->disk), "finding the FAT");
    uint8_t *usage = layout_read_usage(&layout, &mount->disk);
    entry->is_spliced = true; /* for all we know until the call returns */
    require(data ? client_append(mount->client, file, data, length)
                 : client_fallocate(mount->client, file, (uint32_t)(file->size_bytes + length)),
            "growing a file");
    ARRAY_EACH (run, &file->clusters)
        for (uint32_t i = 0; i < run->count; i++)
            is_spliced |= run->index + i >= index && layout_is_used(&layout, usage, run->first + i);
    entry->is_spliced = is_spliced;
    free(usage);
}

void deed_append(struct mount *mount, struct client_node *file, size_t length_bytes)
{
    grow(mount, file,
         ledger_write(mount->ledger, node_number(mount, file), length_bytes, file->size_bytes),
         length_bytes);
}

void deed_fallocate(struct mount *mount, struct client_node *file, size_t size_bytes)
{
    mount->ledger->has_fallocated = true;
    grow(mount, file, NULL, size_bytes - file->size_bytes);
}

void deed_extend(struct mount *mount, struct client_node *file, size_t size_bytes)
{
    ledger_extend(mount->ledger, node_number(mount, file), size_bytes);
    require(client_extend(mount->client, file, (uint32_t)size_bytes), "pre-allocating");
}

void deed_overwrite(struct mount *mount, struct client_node *file, size_t length_bytes,
                    size_t offset)
{
    if (length_bytes == 0)
        return;
    const void *data = ledger_write(mount->ledger, node_number(mount, file), length_bytes, offset);
    require(client_overwrite(mount->client, file, data, length_bytes, (uint32_t)offset),
            "overwrite");
}

void deed_truncate(struct mount *mount, struct client_node *file, size_t size_bytes)
{
    ledger_shrink(mount->ledger, node_number(mount, file), size_bytes);
    require(client_truncate(mount->client, file, (uint32_t)size_bytes), "truncate");
}

void deed_remove(struct mount *mount, struct client_node *node)
{
    ledger_remove(mount->ledger, node->is_directory ? 0 : node_number(mount, node));
    require(client_remove(mount->client, node), "remove");
}

void deed_sync_all(struct mount *mount)
{
    require(client_sync(mount->client), "sync");
    mount->disk.flush(mount->disk.context);
    ledger_sync_all(mount->ledger);
}

void deed_mkdir(struct mount *mount, const char *path)
{
    if (!client_find(mount->client, path))
        require(client_mkdir(mount->client, path), "mkdir");
}

/* Whether `path` is `top`, or lies within it. */
static bool is_within(const char *path, const char *top)
{
    size_t length = strlen(top);

    return path && strncmp(path, top, length) == 0 && (!path[length] || path[length] == '/');
}

void deed_rename(struct mount *mount, struct client_node *node, const char *path)
{
    struct ledger *ledger = mount->ledger;
    char old[PATH_BYTES];
    char new[2 * PATH_BYTES];
    size_t length = (size_t)(node_path(old, node) - old);

    if (client_find(mount->client, path) || is_within(path, old))
        return;
    for (unsigned number = 1; number <= ledger->count; number++) {
        struct ledger_file *file = ledger_file(ledger, number);
        if (!is_within(file->path, old))
            continue;
        stpcpy(stpcpy(new, path), file->path + length);
        ledger_rename(ledger, number, new);
        file->is_moving |= !node->is_directory && !orders_names(mount);
    }
    require(client_rename(mount->client, node, path), "rename");
    for (unsigned number = 1; number <= ledger->count && orders_names(mount); number++) {
        const struct ledger_file *file = ledger_file(ledger, number);
        /* Moving a directory does not bring the entry of an emptied file in it up to date. */
        bool looks_deleted = node->is_directory && file->is_shrinking && file->least_bytes == 0;
        if (is_within(file->path, path) && !looks_deleted)
            ledger_sync_name(ledger, number);
    }
}
