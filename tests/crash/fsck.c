#include "tests/crash/fsck.h"

#include <spawn.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/crash/verdict.h"

/* fsck.fat reads no partition table, so it is given the filesystem alone. */
static int copy_filesystem(const struct audit *audit)
{
    size_t length = audit->layout.size_bytes;
    void *bytes = memory_resize(NULL, length, 1);
    int image = memfd_create("image", MFD_CLOEXEC);

    require(audit->disk.read(audit->disk.context, bytes, length, audit->layout.start),
            "reading the filesystem");
    if (image < 0 || write(image, bytes, length) != (ssize_t)length)
        fail("cannot copy the filesystem for fsck.fat");
    free(bytes);
    return image;
}

void fsck_require_clean(const struct audit *audit)
{
    char *arguments[] = {audit->layout.is_exfat ? "/sbin/fsck.exfat" : "/sbin/fsck.fat", "-n",
                         "/proc/self/fd/0", NULL};
    int image = copy_filesystem(audit);
    int output = memfd_create("output", MFD_CLOEXEC);
    posix_spawn_file_actions_t actions;
    pid_t child;
    int status;

    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, image, STDIN_FILENO);
    posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO);
    posix_spawn_file_actions_adddup2(&actions, output, STDERR_FILENO);
    require(-posix_spawn(&child, arguments[0], &actions, NULL, arguments, environ),
            "running the fsck of dosfstools or exfatprogs");
    if (waitpid(child, &status, 0) != child || status != 0) {
        char text[4096];
        int length = (int)pread(output, text, sizeof text, 0);
        fail("%s objects to what the auditor passed:\n%.*s", arguments[0], length > 0 ? length : 0,
             text);
    }
    posix_spawn_file_actions_destroy(&actions);
    close(output);
    close(image);
}
