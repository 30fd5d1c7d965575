#include "tests/crash/actions.h"

#include <stdio.h>

#include "base/bytes.h"
#include "tests/crash/verdict.h"

#define MAX_FILES 64
#define MAX_DIRECTORIES 8

struct nodes {
    ARRAY_OF(struct client_node *);
};

/* The actor, and the tree as it is before an act. */
struct scene {
    struct actor *actor;
    struct mount *mount;
    struct prng *prng;
    struct nodes files;       /* those in the ledger */
    struct nodes strays;      /* what recoveries have left */
    struct nodes directories; /* the root first */
};

static void survey(struct scene *scene, struct client_node *directory)
{
    ARRAY_PUSH(&scene->directories, directory);
    for (struct client_node *node = directory->first_child; node; node = node->next_sibling) {
        if (node->is_directory)
            survey(scene, node);
        else if (node_number(scene->mount, node))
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

static const struct ledger_file *entry_of(const struct scene *scene, const struct client_node *file)
{
    return ledger_file(scene->mount->ledger, node_number(scene->mount, file));
}

static void name_directory(struct scene *scene, char *path, const struct client_node *directory)
{
    sprintf(node_path(path, directory), prng_percent(scene->prng, 50) ? "/%03uREC" : "/Day %u",
            ++scene->actor->names % 1000);
}

static bool is_being_recorded(const struct scene *scene, const struct client_node *file)
{
    for (size_t i = 0; i < scene->actor->camera_count; i++)
        if (scene->actor->cameras[i].clip == node_number(scene->mount, file))
            return true;
    return false;
}

/* The file that was begun, or begun again, longest ago. One that is closed, if there is any. */
static struct client_node *find_oldest(const struct scene *scene)
{
    struct client_node *oldest = NULL;
    uint64_t least = UINT64_MAX;

    ARRAY_EACH (file, &scene->files) {
        uint64_t rank = (uint64_t)is_being_recorded(scene, *file) << 63 |
                        (uint64_t)entry_of(scene, *file)->pass_stamp << 32 |
                        node_number(scene->mount, *file);
        oldest = rank < least ? *file : oldest;
        least = min64(least, rank);
    }
    return oldest;
}

static void record_with(struct scene *scene, struct client_node *reusable)
{
    struct actor *actor = scene->actor;
    struct shot shot = {scene->mount, scene->prng, &actor->camera_habits,
                        scene->directories.items[scene->directories.count - 1], reusable};

    camera_record(&actor->cameras[prng_below(scene->prng, actor->camera_count)], &shot);
}

static void record(struct scene *scene)
{
    record_with(scene, NULL);
}

static void make_room(struct scene *scene)
{
    struct client_node *oldest = find_oldest(scene);

    if (scene->actor->camera_habits.allocation == CLIP_POOLED && oldest->size_bytes > 0 &&
        !is_being_recorded(scene, oldest) &&
        client_free_bytes(scene->mount->client) >= MAX_WRITE_BYTES)
        record_with(scene, oldest);
    else
        deed_remove(scene->mount, oldest);
}

static void append_to(struct scene *scene, struct client_node *file)
{
    deed_append(scene->mount, file, draw_write_bytes(scene->prng));
    if (prng_percent(scene->prng, 50))
        deed_fsync(scene->mount, file);
}

static void create(struct scene *scene)
{
    char path[PATH_BYTES];

    draw_file_path(scene->prng, path, pick(scene, &scene->directories),
                   (unsigned)scene->mount->ledger->count + 1);
    append_to(scene, deed_create(scene->mount, path));
}

static void append(struct scene *scene)
{
    append_to(scene, pick(scene, &scene->files));
}

static void overwrite(struct scene *scene)
{
    struct client_node *file = pick(scene, &scene->files);
    size_t written = entry_of(scene, file)->latest.count * WORD_BYTES;
    size_t offset = draw_bytes(scene, written);

    deed_overwrite(scene->mount, file, draw_bytes(scene, min64(written - offset, 4 * KIB)), offset);
}

static void truncate_any(struct scene *scene)
{
    struct client_node *file = pick(scene, &scene->files);

    deed_truncate(scene->mount, file, draw_bytes(scene, file->size_bytes));
}

static void preallocate(struct scene *scene)
{
    struct client_node *file = pick(scene, &scene->files);

    deed_fallocate(scene->mount, file, file->size_bytes + draw_bytes(scene, MAX_WRITE_BYTES));
}

static void fsync_any(struct scene *scene)
{
    deed_fsync(scene->mount, pick(scene, &scene->files));
}

static void remove_any(struct scene *scene)
{
    deed_remove(scene->mount, pick(scene, &scene->files));
}

static void move_file(struct scene *scene)
{
    struct client_node *file = pick(scene, &scene->files);
    char path[PATH_BYTES];

    draw_file_path(scene->prng, path, pick(scene, &scene->directories),
                   node_number(scene->mount, file));
    deed_rename(scene->mount, file, path);
}

static void make_directory(struct scene *scene)
{
    bool is_recorder = scene->actor->habit == HABIT_RECORDER;
    char path[PATH_BYTES];

    if (scene->directories.count >= MAX_DIRECTORIES)
        return;
    name_directory(scene, path,
                   is_recorder ? scene->directories.items[0] : pick(scene, &scene->directories));
    deed_mkdir(scene->mount, path);
}

static void move_directory(struct scene *scene)
{
    struct client_node *directory = pick(scene, &scene->directories);
    char path[PATH_BYTES];

    name_directory(scene, path, pick(scene, &scene->directories));
    if (directory->parent)
        deed_rename(scene->mount, directory, path);
}

static void remove_directory(struct scene *scene)
{
    struct client_node *directory = pick(scene, &scene->directories);

    if (directory->parent && !directory->first_child)
        deed_remove(scene->mount, directory);
}

static void write_back(struct scene *scene)
{
    if (!scene->mount->options.has_window)
        require(client_write_back(scene->mount->client, scene->prng, 50), "write-back");
}

static void sync_all(struct scene *scene)
{
    deed_sync_all(scene->mount);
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

void actor_mount(struct actor *actor, struct disk disk)
{
    actor->mount.disk = disk;
    require(client_mount(&actor->mount.client, &disk, &actor->mount.options), "mount");
    actor->mount.ledger->root = client_find(actor->mount.client, "/");
    for (unsigned i = 0; i < ACTOR_MAX_CAMERAS; i++)
        actor->cameras[i] = (struct camera){.index = i};
}

bool actor_is_short_of_space(const struct actor *actor)
{
    /* Directories grow too. */
    return client_free_bytes(actor->mount.client) <
           actor->spare_bytes + camera_needs_bytes(&actor->camera_habits) + MAX_WRITE_BYTES;
}

void actor_act(struct actor *actor)
{
    struct scene scene = {.actor = actor, .mount = &actor->mount, .prng = actor->prng};
    bool is_full = actor_is_short_of_space(actor);

    survey(&scene, client_find(actor->mount.client, "/"));
    if (scene.strays.count && (is_full || prng_percent(scene.prng, 10)))
        deed_remove(scene.mount, pick(&scene, &scene.strays));
    else if (scene.files.count == 0)
        record(&scene);
    else if (is_full || scene.files.count > MAX_FILES)
        make_room(&scene);
    else
        act_by_habit(&scene);
    ARRAY_FREE(&scene.files);
    ARRAY_FREE(&scene.strays);
    ARRAY_FREE(&scene.directories);
}
