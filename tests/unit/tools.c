#include "tests/unit/tools.h"

#include <fcntl.h>
#include <ftw.h>
#include <inttypes.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

static char scratch[4096];
static char output[16384];

static int remove_entry(const char *path, const struct stat *found, int kind, struct FTW *walk)
{
    (void)found;
    (void)kind;
    (void)walk;
    return remove(path);
}

static void remove_scratch(void)
{
    nftw(scratch, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
}

static void enter_scratch(void)
{
    char path[4096];
    if (scratch[0])
        return;
    snprintf(scratch, sizeof scratch, "%s/fatftl-unit.XXXXXX", getenv("TMPDIR") ?: "/tmp");
    CHECK(mkdtemp(scratch) && !chdir(scratch) && !atexit(remove_scratch));
    snprintf(path, sizeof path, "%s:/usr/sbin:/sbin", getenv("PATH") ?: "/usr/bin");
    CHECK(!setenv("PATH", path, 1) && !setenv("LC_ALL", "C.UTF-8", 1) &&
          !setenv("MTOOLS_SKIP_CHECK", "1", 1));
}

int tool_run(const char *const *arguments)
{
    enter_scratch();
    int log = memfd_create("output", MFD_CLOEXEC);
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    posix_spawn_file_actions_adddup2(&actions, log, STDOUT_FILENO);
    posix_spawn_file_actions_adddup2(&actions, log, STDERR_FILENO);
    pid_t child;
    int error = posix_spawnp(&child, *arguments, &actions, NULL, (char *const *)arguments, environ);
    posix_spawn_file_actions_destroy(&actions);
    REQUIRE(!error, "cannot run %s: %s", *arguments, strerror(error));
    int status;
    CHECK(waitpid(child, &status, 0) == child && WIFEXITED(status));
    ssize_t length = pread(log, output, sizeof output - 1, 0);
    CHECK(length >= 0);
    output[length] = '\0';
    close(log);
    return WEXITSTATUS(status);
}

const char *tool_output(void)
{
    return output;
}

struct partition {
    const struct disk *disk;
    struct fat32_layout layout;
};

static int read_partition(void *context, void *buffer, size_t length_bytes, uint64_t offset)
{
    const struct partition *partition = context;
    return partition->disk->read(partition->disk->context, buffer, length_bytes,
                                 partition->layout.start + offset);
}

int fsck_status(const struct disk *disk)
{
    struct partition partition = {.disk = disk};
    enter_scratch();
    OK(layout_find(&partition.layout, disk));
    struct disk part = {
        .read = read_partition, .context = &partition, .size_bytes = partition.layout.size_bytes};
    OK(disk_save(&part, "partition.img"));
    return TOOL_STATUS(partition.layout.is_exfat ? "fsck.exfat" : "fsck.fat", "-n",
                       "partition.img");
}

const char *mtools_image(const struct disk *disk)
{
    static char argument[64];
    struct fat32_layout layout = {0};
    enter_scratch();
    OK(disk_save(disk, TOOL_IMAGE));
    snprintf(argument, sizeof argument, TOOL_IMAGE "@@%" PRIu64,
             layout_find(&layout, disk) ? 0 : layout.start);
    return argument;
}

void mtools_put(const char *image, struct sample sample)
{
    char target[1024];
    uint8_t *bytes = sample_bytes(sample);
    FILE *file = fopen("sample", "wbe");
    CHECK(file && fwrite(bytes, 1, sample.size_bytes, file) == sample.size_bytes && !fclose(file));
    free(bytes);
    snprintf(target, sizeof target, "::%s", sample.path);
    TOOL("mcopy", "-i", image, "sample", target);
}

void tool_image_load(struct sparse *bytes)
{
    sparse_free(bytes);
    OK(sparse_load(bytes, TOOL_IMAGE));
}
