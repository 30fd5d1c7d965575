#include "tests/unit/workload.h"

#include <errno.h>
#include <stdio.h>

#define PATH_BYTES 2048
#define MAX_PARENT_BYTES 500

/* Shorter content could match another file's by chance. */
#define MIN_TRACEABLE_BYTES 8

/* One operation on one file or directory. */
struct step {
    struct workload *workload;
    struct prng *prng;
    struct client *client;
    struct expected_file *file;
    struct client_node *node;
};

static bool succeeded(int error)
{
    REQUIRE(!error || error == -ENOSPC, "the client failed with %d", error);
    return !error;
}

static struct expected_file *pick(struct workload *workload, bool is_directory)
{
    size_t count = workload->files.count;
    size_t start = count ? prng_below(&workload->prng, count) : 0;
    for (size_t i = 0; i < count; i++)
        if (workload->files.items[(start + i) % count].is_directory == is_directory)
            return &workload->files.items[(start + i) % count];
    return NULL;
}

static void make_path(struct workload *workload, char path[PATH_BYTES])
{
    static const char *const forms[][2] = {
        {"F", ".MP4"},
        {"f", ".txt"},
        {"Clip ", ".mov"},
        {"Überwachung №", " день.ts"},
        {"録画-", ""},
        {"a name that is long enough to straddle two sectors of a directory more often than not, "
         "which is where an fsync in Linux leaves a hole ",
         ".bin"},
        {"🎥", ".mkv"},
    };
    const struct expected_file *parent = pick(workload, true);
    if (prng_percent(&workload->prng, 25) || (parent && strlen(parent->path) > MAX_PARENT_BYTES))
        parent = NULL;
    const char *const *form =
        forms[prng_below(&workload->prng, COUNT_OF(forms) - workload->plain_names)];
    snprintf(path, PATH_BYTES, "%s/%s%u%s", parent ? parent->path : "", form[0],
             workload->names_made++, form[1]);
}

static uint32_t pick_length(struct prng *prng)
{
    static const uint32_t limits[] = {100, 3000, 20000, 90000};
    uint32_t length = (uint32_t)prng_between(prng, 1, limits[prng_below(prng, COUNT_OF(limits))]);
    return prng_percent(prng, 30) ? round_up32(length, 4096) : length;
}

static void create(const struct step *step)
{
    char path[PATH_BYTES];
    bool is_directory = prng_percent(step->prng, 25);
    make_path(step->workload, path);
    if (succeeded(is_directory ? client_mkdir(step->client, path)
                               : client_create(step->client, path, NULL)))
        ARRAY_PUSH(&step->workload->files,
                   (struct expected_file){memory_string(path), is_directory, NULL, 0, 0});
}

static void sync_file(const struct step *step)
{
    OK(client_fsync(step->client, step->node));
    step->file->synced_bytes = step->file->size_bytes;
}

static void append(const struct step *step)
{
    struct expected_file *file = step->file;
    uint32_t length = pick_length(step->prng);
    file->bytes = memory_resize(file->bytes, file->size_bytes + length, 1);
    prng_fill(step->prng, file->bytes + file->size_bytes, length);
    if (succeeded(client_append(step->client, step->node, file->bytes + file->size_bytes, length)))
        file->size_bytes += length;
    if (prng_percent(step->prng, 50))
        sync_file(step);
}

static void overwrite(const struct step *step)
{
    struct expected_file *file = step->file;
    if (!file->size_bytes)
        return;
    uint32_t offset = (uint32_t)prng_below(step->prng, file->size_bytes);
    uint32_t length = min32(pick_length(step->prng), file->size_bytes - offset);
    prng_fill(step->prng, file->bytes + offset, length);
    OK(client_overwrite(step->client, step->node, file->bytes + offset, length, offset));
    file->synced_bytes = min32(file->synced_bytes, offset);
}

static void shorten(const struct step *step)
{
    struct expected_file *file = step->file;
    file->size_bytes =
        prng_percent(step->prng, 25) ? 0 : (uint32_t)prng_below(step->prng, file->size_bytes + 1);
    file->synced_bytes = min32(file->synced_bytes, file->size_bytes);
    OK(client_truncate(step->client, step->node, file->size_bytes));
}

static void reserve(const struct step *step)
{
    succeeded(client_fallocate(step->client, step->node,
                               step->file->size_bytes + pick_length(step->prng)));
}

static void erase(const struct step *step)
{
    if (step->node->first_child)
        return;
    OK(client_remove(step->client, step->node));
    free(step->file->path);
    free(step->file->bytes);
    *step->file = step->workload->files.items[--step->workload->files.count];
}

static bool is_under(const char *path, const char *top)
{
    size_t length = strlen(top);
    return !strncmp(path, top, length) && (!path[length] || path[length] == '/');
}

static void move(const struct step *step)
{
    char from[PATH_BYTES];
    char to[PATH_BYTES];
    snprintf(from, sizeof from, "%s", step->file->path);
    make_path(step->workload, to);
    if (is_under(to, from) || !succeeded(client_rename(step->client, step->node, to)))
        return;
    ARRAY_EACH (file, &step->workload->files) {
        char *old = file->path;
        if (is_under(old, from)) {
            CHECK(asprintf(&file->path, "%s%s", to, old + strlen(from)) > 0);
            free(old);
        }
    }
}

static void set_attributes(const struct step *step)
{
    uint32_t date = (uint32_t)prng_between(step->prng, 20, 60) << 9 | 6 << 5 | 15;
    OK(client_setattr(step->client, step->node, (uint8_t)prng_next(step->prng), date << 16));
}

static void write_back(const struct step *step)
{
    OK(prng_percent(step->prng, 30) ? client_sync(step->client)
                                    : client_write_back(step->client, step->prng, 50));
}

enum subject {
    ON_NOTHING,
    ON_FILE,
    ON_EITHER
};

static void take_step(struct workload *workload, struct client *client)
{
    static const struct {
        const char *name;
        unsigned percent;
        enum subject subject;
        void (*act)(const struct step *step);
    } operations[] = {
        {"create", 20, ON_NOTHING, create},   {"append", 34, ON_FILE, append},
        {"overwrite", 7, ON_FILE, overwrite}, {"shorten", 5, ON_FILE, shorten},
        {"reserve", 2, ON_FILE, reserve},     {"fsync", 6, ON_EITHER, sync_file},
        {"erase", 11, ON_EITHER, erase},      {"set attributes", 3, ON_EITHER, set_attributes},
        {"move", 7, ON_EITHER, move},         {"write back", 5, ON_NOTHING, write_back},
    };
    size_t i = 0;
    for (uint64_t roll = prng_below(&workload->prng, 100); roll >= operations[i].percent; i++)
        roll -= operations[i].percent;
    struct step step = {workload, &workload->prng, client, NULL, NULL};
    if (operations[i].subject != ON_NOTHING) {
        step.file =
            pick(workload, operations[i].subject == ON_EITHER && prng_percent(step.prng, 25));
        if (!step.file)
            return;
        step.node = client_find(client, step.file->path);
        REQUIRE(step.node, "the client has lost %s", step.file->path);
    }
    if (getenv("FATFTL_TEST_VERBOSE"))
        fprintf(stderr, "%s %s\n", operations[i].name, step.file ? step.file->path : "");
    operations[i].act(&step);
}

void workload_run(struct workload *workload, struct client *client, unsigned steps)
{
    while (steps--)
        take_step(workload, client);
}

void workload_free(struct workload *workload)
{
    ARRAY_EACH (file, &workload->files) {
        free(file->path);
        free(file->bytes);
    }
    ARRAY_FREE(&workload->files);
}

void workload_expect_all(const struct workload *workload, const struct disk *disk)
{
    struct audit audit;
    OK(audit_open(&audit, disk));
    ARRAY_EACH (wanted, &workload->files) {
        const struct audit_file *file = audit_find(&audit, wanted->path);
        REQUIRE(file && file->is_directory == wanted->is_directory, "%s is missing", wanted->path);
        REQUIRE(file->size_bytes == wanted->size_bytes, "%s has %u bytes, not %u", wanted->path,
                file->size_bytes, wanted->size_bytes);
        REQUIRE(file->is_directory ||
                    file_begins_with(&audit, file, wanted->bytes, wanted->size_bytes),
                "%s has wrong bytes", wanted->path);
    }
    ARRAY_EACH (file, &audit.files) {
        bool is_wanted = file == audit.files.items;
        ARRAY_EACH (wanted, &workload->files)
            is_wanted |= strcmp(wanted->path, file->path) == 0;
        REQUIRE(is_wanted, "%s should not be there", file->path);
    }
    CHECK(audit.files.count == workload->files.count + 1);
    audit_free(&audit);
}

static void learn(struct workload *workload, const struct audit *audit,
                  const struct audit_file *file)
{
    uint8_t *bytes = memory_zeroed(file->size_bytes + 1, 1);
    OK(audit_read(audit, file, bytes, file->size_bytes, 0));
    ARRAY_PUSH(&workload->files,
               (struct expected_file){memory_string(file->path), file->is_directory, bytes,
                                      file->size_bytes, file->size_bytes});
}

/* In one file, or in two if a repair gave the end of the chain a name of its own. */
static bool is_kept(const struct audit *audit, const uint8_t *bytes, uint32_t length_bytes)
{
    if (length_bytes < MIN_TRACEABLE_BYTES || find_content(audit, bytes, length_bytes))
        return true;
    const struct audit_file *head = find_content(audit, bytes, MIN_TRACEABLE_BYTES);
    if (!head || head->size_bytes >= length_bytes ||
        !file_begins_with(audit, head, bytes, head->size_bytes))
        return false;
    return find_content(audit, bytes + head->size_bytes, length_bytes - head->size_bytes);
}

void workload_expect_synced(struct workload *workload, const struct disk *disk)
{
    struct audit audit;
    OK(audit_open(&audit, disk));
    ARRAY_EACH (file, &workload->files)
        REQUIRE(is_kept(&audit, file->bytes, file->synced_bytes),
                "no file holds the %u fsynced bytes of %s", file->synced_bytes, file->path);
    workload_free(workload);
    for (size_t i = 1; i < audit.files.count; i++)
        learn(workload, &audit, &audit.files.items[i]);
    audit_free(&audit);
}

int grow_sample(struct client *client, struct client_node *file, struct sample sample)
{
    uint8_t *bytes = sample_bytes(sample);
    int error =
        client_append(client, file, bytes + file->size_bytes, sample.size_bytes - file->size_bytes);
    free(bytes);
    return error;
}

struct client_node *put_sample(struct client *client, struct sample sample)
{
    for (const char *slash = sample.path; (slash = strchr(slash + 1, '/'));) {
        char directory[PATH_BYTES];
        snprintf(directory, sizeof directory, "%.*s", (int)(slash - sample.path), sample.path);
        if (!client_find(client, directory))
            OK(client_mkdir(client, directory));
    }
    struct client_node *file;
    OK(client_create(client, sample.path, &file));
    OK(grow_sample(client, file, sample));
    OK(client_fsync(client, file));
    return file;
}
