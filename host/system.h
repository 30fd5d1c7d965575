/* Small services of Linux that the rest of this folder shares. None of them reports. */
#ifndef FATFTL_HOST_SYSTEM_H
#define FATFTL_HOST_SYSTEM_H

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

struct path {
    char text[PATH_MAX];
};

/* Use as open(path_of("%s/file", directory).text, ...). One that is too long comes out empty. */
struct path path_of(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* The first line of a file in sysfs or configfs; empty if it cannot be read. */
struct path attribute_read(const char *directory, const char *name);
int attribute_write(const char *directory, const char *name, const char *value);

/* Best effort: what needs the module will say that it is missing. */
void module_load(const char *name);

uint64_t now_ms(void);

/* Whether `fd` became readable, or hung up, by the deadline. */
bool await_readable(int fd, uint64_t deadline_ms);

/* A descriptor that becomes readable when the process ends, or -1. */
int process_open(pid_t pid);

/* Each returns a Unix stream socket or a negative errno. */
int socket_connect(const char *path);
int socket_listen(const char *path);

#endif
