#include "nvram/dead_pages.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/queue.h>
#include <sys/uio.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/memory.h"

/* A DAX device cannot be remapped in less than its alignment, which is one of these or a page. */
static const size_t large_page_bytes[] = {2 * MIB, GIB};

struct dead_pages {
    uint8_t *bytes;
    size_t file_bytes;
    size_t size_bytes; /* the same, rounded up to whole pages */
    size_t page_bytes;
    int fd;
    bool *is_replaced; /* for each page */
    atomic_bool found;
    LIST_ENTRY(dead_pages) link;
};

/*
 * A signal handler is given no context, so this is the process's. `busy` guards it and every
 * `is_replaced`. Its holder touches no watched page that could fault, so the handler may wait for
 * it.
 */
static atomic_flag busy = ATOMIC_FLAG_INIT;
static LIST_HEAD(, dead_pages) watched;
static struct sigaction earlier_action;

static void lock(void)
{
    while (atomic_flag_test_and_set(&busy))
        sched_yield();
}

static void unlock(void)
{
    atomic_flag_clear(&busy);
}

/* A filesystem that refuses stores may still give the page. These fail where a load would trap. */
static void salvage(const struct dead_pages *dead, uint8_t *into, size_t offset)
{
    struct iovec to = {into, dead->page_bytes};
    struct iovec from = {dead->bytes + offset, dead->page_bytes};

    if (process_vm_readv(getpid(), &to, 1, &from, 1, 0) < 0 &&
        pread(dead->fd, into, dead->page_bytes, (off_t)offset) < 0)
        memset(into, 0, dead->page_bytes);
}

/* The memory is filled elsewhere and moved in, so that no other thread sees it half made. */
static bool replace(struct dead_pages *dead, size_t offset, size_t step_bytes)
{
    size_t start = offset - offset % step_bytes;
    size_t length = (size_t)min64(step_bytes, dead->size_bytes - start);
    uint8_t *fresh = mmap(NULL, length, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (fresh == MAP_FAILED)
        return false;
    for (size_t done = 0; done < length; done += dead->page_bytes)
        salvage(dead, fresh + done, start + done);
    if (mremap(fresh, length, length, MREMAP_MAYMOVE | MREMAP_FIXED, dead->bytes + start) ==
        MAP_FAILED) {
        (void)munmap(fresh, length);
        return false;
    }
    memset(dead->is_replaced + start / dead->page_bytes, true, length / dead->page_bytes);
    return true;
}

static bool survive(struct dead_pages *dead, size_t offset)
{
    /* Set first: whoever stores to the replacement, and then asks, must be told. */
    dead->found = true;
    return dead->is_replaced[offset / dead->page_bytes] ||
           replace(dead, offset, dead->page_bytes) || replace(dead, offset, large_page_bytes[0]) ||
           replace(dead, offset, large_page_bytes[1]);
}

static void on_sigbus(int number, siginfo_t *cause, void *context)
{
    bool is_fault = cause->si_code > 0;
    bool survived = false;
    int saved_errno = errno;
    struct dead_pages *dead;

    (void)context;
    if (is_fault) {
        lock();
        LIST_FOREACH(dead, &watched, link)
        {
            size_t offset = (uintptr_t)cause->si_addr - (uintptr_t)dead->bytes;
            if (offset < dead->size_bytes)
                survived = survive(dead, offset);
        }
        unlock();
    }
    /* A fault comes again by itself when the handler returns. */
    if (!survived)
        (void)sigaction(number, &earlier_action, NULL);
    if (!is_fault)
        (void)raise(number);
    errno = saved_errno;
}

struct dead_pages *dead_pages_watch(uint8_t *bytes, size_t size_bytes, int fd)
{
    struct dead_pages *dead = memory_zeroed(1, sizeof *dead);
    struct sigaction action = {.sa_sigaction = on_sigbus, .sa_flags = SA_SIGINFO};

    dead->bytes = bytes;
    dead->page_bytes = (size_t)sysconf(_SC_PAGESIZE);
    dead->size_bytes = (size_t)round_up(size_bytes, dead->page_bytes);
    dead->file_bytes = size_bytes;
    dead->fd = fd;
    dead->is_replaced = memory_zeroed(dead->size_bytes / dead->page_bytes, sizeof(bool));
    lock();
    if (LIST_EMPTY(&watched))
        (void)sigaction(SIGBUS, &action, &earlier_action);
    LIST_INSERT_HEAD(&watched, dead, link);
    unlock();
    return dead;
}

void dead_pages_unwatch(struct dead_pages *dead)
{
    if (!dead)
        return;
    lock();
    LIST_REMOVE(dead, link);
    /* nbdkit unloads the plugin, and the handler with it. */
    if (LIST_EMPTY(&watched))
        (void)sigaction(SIGBUS, &earlier_action, NULL);
    unlock();
    free(dead->is_replaced);
    free(dead);
}

bool dead_pages_found(const struct dead_pages *dead)
{
    return dead && dead->found;
}

static bool rewrite_page(const struct dead_pages *dead, size_t offset)
{
    uint8_t *page = dead->bytes + offset;
    size_t length = (size_t)min64(dead->page_bytes, dead->file_bytes - offset);

    return pwrite(dead->fd, page, length, (off_t)offset) == (ssize_t)length &&
           fdatasync(dead->fd) == 0 &&
           mmap(page, length, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, dead->fd,
                (off_t)offset) != MAP_FAILED;
}

bool dead_pages_rewrite(struct dead_pages *dead)
{
    bool is_whole = true;

    lock();
    for (size_t page = 0; is_whole && page < dead->size_bytes / dead->page_bytes; page++) {
        is_whole = !dead->is_replaced[page] || rewrite_page(dead, page * dead->page_bytes);
        dead->is_replaced[page] = !is_whole;
    }
    dead->found = !is_whole;
    unlock();
    return is_whole;
}
