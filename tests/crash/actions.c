#include "tests/crash/actions.h"

#include <errno.h>
#include <stdio.h>

#include "base/bytes.h"
#include "tests/crash/verdict.h"

#define PATH_BYTES 1024
#define MAX_FILES 48
#define MAX_DIRECTORIES 8
#define MAX_WRITE_BYTES (12 * KIB)

struct nodes {
    ARRAY_OF(struct client_node *);
};

/* The actor, and the tree as it is before an act. */
struct scene {
    struct actor *actor;
    struct client *client;
    struct prng *prng;
    struct nodes files;       /* those in the ledger */
    struct nodes strays;      /* what recoveries have left */
    struct nodes directories; /* the root first */
};

static unsigned number_of(const struct client_node *node)
{
    return ledger_number(node->name);
}

/* Null if the ledger has none. */
static struct ledger_file *entry_of(const struct scene *scene, const struct client_node *file)
{
    return ledger_file(scene->actor->ledger, number_of(file));
}

static void survey(struct scene *scene, struct client_node *directory)
{
    ARRAY_PUSH(&scene->directories, directory);
    for (struct client_node *node = directory->first_child; node; node = node->next_sibling) {
        const struct ledger_file *file = entry_of(scene, node);
        if (node->is_directory)
            survey(scene, node);
        else if (file && !file->is_stray)
            ARRAY_PUSH(&scene->files, node);
        else
            ARRAY_PUSH(&scene->strays, node);
    }
}

static struct client_node *pick(struct scene *scene, const struct nodes *nodes)
{
    return nodes->items[prng_below(scene->prng, nodes->count)];
}

static size_t draw_bytes(struct scene *scene, size_t most)
{
    return prng_below(scene->prng, most / WORD_BYTES + 1) * WORD_BYTES;
}

/* Returns the end of the path. */
static char *write_path(char *path, const struct client_node *node)
{
    if (!node->parent)
        return path;
    return stpcpy(stpcpy(write_path(path, node->parent), "/"), node->name);
}

/* Long names of two to four slots, so that some straddle a sector; and short ones. */
static void name_file(struct scene *scene, char *path, const struct client_node *directory,
                      unsigned number)
{
    static const char *const endings[] = {"C.MP4", "f.mp4", "front camera.mp4",
                                          "rear camera, événement garé.mp4"};

    sprintf(write_path(path, directory), "/" LEDGER_NAME_FORMAT "%s", number,
            endings[prng_below(scene->prng, sizeof endings / sizeof *endings)]);
}

static void name_directory(struct scene *scene, char *path, const struct client_node *directory)
{
    sprintf(write_path(path, directory), prng_percent(scene->prng, 50) ? "/%03uREC" : "/Day %u",
            ++scene->actor->names % 1000);
}

/* Two long names may be drawn alike, or a directory moved into itself. */
static void tolerate_clash(int error, const char *what)
{
    if (error != -EEXIST && error != -EINVAL)
        require(error, what);
}

static void fsync_file(struct scene *scene, struct client_node *file)
{
    require(client_fsync(scene->client, file), "fsync");
    ledger_sync(scene->actor->ledger, number_of(file));
    if (runs_length(&file->clusters) ==
        divide_up(file->size_bytes, client_cluster_bytes(scene->client)))
        entry_of(scene, file)->is_spliced = false;
}

/* Appends `data` or, without any, allocates room for it; and notes where the clusters came from. */
static void grow(struct scene *scene, struct client_node *file, const void *data, size_t length)
{
    const struct disk *disk = &scene->actor->disk;
    struct ledger_file *entry = entry_of(scene, file);
    bool is_spliced = entry->is_spliced;
    uint32_t index = runs_length(&file->clusters);
    struct fat32_layout layout;

    require(layout_find(&layout, disk), "finding the FAT");
    uint8_t *fat = layout_read_fat(&layout, disk, layout.active_fat);
    entry->is_spliced = true; /* for all we know until the call returns */
    require(data ? client_append(scene->client, file, data, length)
                 : client_fallocate(scene->client, file, (uint32_t)(file->size_bytes + length)),
            "growing a file");
    ARRAY_EACH (run, &file->clusters)
        for (uint32_t i = 0; i < run->count; i++)
            is_spliced |=
                run->index + i >= index && load32(fat + 4 * (size_t)(run->first + i)) & LINK_MASK;
    entry->is_spliced = is_spliced;
    free(fat);
}

static struct client_node *create_in(struct scene *scene, const struct client_node *directory)
{
    char path[PATH_BYTES];
    struct client_node *file;

    name_file(scene, path, directory, ledger_create(scene->actor->ledger));
    require(client_create(scene->client, path, &file), "create");
    return file;
}

static void append_to(struct scene *scene, struct client_node *file)
{
    size_t most = prng_percent(scene->prng, 30) ? 1024 : MAX_WRITE_BYTES;
    size_t length = WORD_BYTES + draw_bytes(scene, most - WORD_BYTES);
    const void *data =
        ledger_write(scene->actor->ledger, number_of(file), length, file->size_bytes);

    grow(scene, file, data, length);
    if (prng_percent(scene->prng, 50))
        fsync_file(scene, file);
}

static void remove_node(struct scene *scene, struct client_node *node)
{
    if (!node->is_directory && entry_of(scene, node))
        ledger_shrink(scene->actor->ledger, number_of(node), 0);
    require(client_remove(scene->client, node), "remove");
}

static void remove_oldest(struct scene *scene)
{
    struct client_node *oldest = scene->files.items[0];

    ARRAY_EACH (file, &scene->files)
        if (number_of(*file) < number_of(oldest))
            oldest = *file;
    remove_node(scene, oldest);
}

static void record(struct scene *scene)
{
    struct actor *actor = scene->actor;
    unsigned *stream = &actor->streams[prng_below(scene->prng, actor->stream_count)];
    struct client_node *clip = NULL;

    ARRAY_EACH (file, &scene->files)
        if (number_of(*file) == *stream)
            clip = *file;
    if (clip && clip->size_bytes >= actor->clip_bytes) {
        fsync_file(scene, clip);
        clip = NULL;
    }
    if (!clip)
        clip = create_in(scene, scene->directories.items[scene->directories.count - 1]);
    *stream = number_of(clip);
    append_to(scene, clip);
}

static void create(struct scene *scene)
{
    append_to(scene, create_in(scene, pick(scene, &scene->directories)));
}

static void append(struct scene *scene)
{
    append_to(scene, pick(scene, &scene->files));
}

static void overwrite(struct scene *scene)
{
    struct client_node *file = pick(scene, &scene->files);
    size_t offset = draw_bytes(scene, file->size_bytes);
    size_t length = draw_bytes(scene, min64(file->size_bytes - offset, 4 * KIB));

    if (length == 0)
        return;
    const void *data = ledger_write(scene->actor->ledger, number_of(file), length, offset);
    require(client_overwrite(scene->client, file, data, length, (uint32_t)offset), "overwrite");
}

static void truncate_any(struct scene *scene)
{
    struct client_node *file = pick(scene, &scene->files);
    size_t size = draw_bytes(scene, file->size_bytes);

    ledger_shrink(scene->actor->ledger, number_of(file), size);
    require(client_truncate(scene->client, file, (uint32_t)size), "truncate");
}

static void preallocate(struct scene *scene)
{
    struct client_node *file = pick(scene, &scene->files);

    grow(scene, file, NULL, draw_bytes(scene, MAX_WRITE_BYTES));
}

static void fsync_any(struct scene *scene)
{
    fsync_file(scene, pick(scene, &scene->files));
}

static void remove_any(struct scene *scene)
{
    remove_node(scene, pick(scene, &scene->files));
}

static void move_file(struct scene *scene)
{
    struct client_node *file = pick(scene, &scene->files);
    char path[PATH_BYTES];

    name_file(scene, path, pick(scene, &scene->directories), number_of(file));
    entry_of(scene, file)->is_moving = true;
    tolerate_clash(client_rename(scene->client, file, path), "rename");
}

static void make_directory(struct scene *scene)
{
    bool is_recorder = scene->actor->habit == HABIT_RECORDER;
    char path[PATH_BYTES];

    if (scene->directories.count >= MAX_DIRECTORIES)
        return;
    name_directory(scene, path,
                   is_recorder ? scene->directories.items[0] : pick(scene, &scene->directories));
    tolerate_clash(client_mkdir(scene->client, path), "mkdir");
}

static void move_directory(struct scene *scene)
{
    struct client_node *directory = pick(scene, &scene->directories);
    char path[PATH_BYTES];

    name_directory(scene, path, pick(scene, &scene->directories));
    if (directory->parent)
        tolerate_clash(client_rename(scene->client, directory, path), "rename");
}

static void remove_directory(struct scene *scene)
{
    struct client_node *directory = pick(scene, &scene->directories);

    if (directory->parent && !directory->first_child)
        remove_node(scene, directory);
}

static void write_back(struct scene *scene)
{
    require(client_write_back(scene->client, scene->prng, 50), "write-back");
}

static void sync_all(struct scene *scene)
{
    require(client_sync(scene->client), "sync");
    scene->actor->disk.flush(scene->actor->disk.context);
    ledger_sync_all(scene->actor->ledger);
}

static const struct action {
    void (*act)(struct scene *scene);
    unsigned percents[HABIT_KINDS];
} actions[] = {
    {record, {84, 14}},       {create, {0, 14}},        {append, {0, 14}},
    {overwrite, {1, 8}},      {truncate_any, {0, 5}},   {preallocate, {0, 2}},
    {fsync_any, {1, 10}},     {remove_any, {0, 8}},     {move_file, {1, 6}},
    {make_directory, {3, 4}}, {move_directory, {0, 2}}, {remove_directory, {4, 4}},
    {write_back, {4, 6}},     {sync_all, {2, 3}},
};

static void act_by_habit(struct scene *scene)
{
    const struct action *action = actions;
    enum habit habit = scene->actor->habit;

    for (uint64_t chance = prng_below(scene->prng, 100); chance >= action->percents[habit];
         action++)
        chance -= action->percents[habit];
    action->act(scene);
}

void actor_act(struct actor *actor)
{
    struct scene scene = {.actor = actor, .client = actor->client, .prng = actor->prng};
    bool is_full = client_free_bytes(actor->client) < actor->spare_bytes + 2 * MAX_WRITE_BYTES;

    survey(&scene, client_find(actor->client, "/"));
    if (scene.strays.count && (is_full || prng_percent(scene.prng, 10)))
        remove_node(&scene, pick(&scene, &scene.strays));
    else if (scene.files.count == 0)
        record(&scene);
    else if (is_full || scene.files.count > MAX_FILES)
        remove_oldest(&scene);
    else
        act_by_habit(&scene);
    ARRAY_FREE(&scene.files);
    ARRAY_FREE(&scene.strays);
    ARRAY_FREE(&scene.directories);
}
