/* Preloaded into a service, this makes the files under $DISK_FOLDER fail. The target of the link
   $DISK_FAULT says how: "slow", "hung", "full" or "read-only". With no link they do not fail.
   A hung flush makes the folder $DISK_HUNG, and lasts until the link changes. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))
enum { FLUSH_S = 3 };

/* The fault's first letter, if the path is on the disk. Simulated devices are not. */
static char fault_at(const char *path) {
    const char *folder = getenv("DISK_FOLDER");
    char fault = 0;
    int before = errno;
    if (!strncmp(path, folder, strlen(folder)) && !strstr(path, "/devices/"))
        (void)!readlink(getenv("DISK_FAULT"), &fault, 1);
    errno = before;
    return fault;
}

static char fault_of(int file) {
    char link[32], path[4096] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    (void)!readlink(link, path, sizeof path - 1);
    return fault_at(path);
}

static int refuses(char fault) {
    if (fault == 'f' || fault == 'r') errno = fault == 'f' ? ENOSPC : EROFS;
    return fault == 'f' || fault == 'r';
}

static int is_read_only(const char *path) { return fault_at(path) == 'r' && refuses('r'); }

static void delay(int file) {
    if (fault_of(file) == 's') sleep(FLUSH_S);
    while (fault_of(file) == 'h') usleep(20000);
}

int fsync(int file) {
    if (fault_of(file) == 'h') mkdir(getenv("DISK_HUNG"), 0700);
    delay(file);
    return 0;
}

int fdatasync(int file) { return fsync(file); }

ssize_t write(int file, const void *data, size_t size) {
    if (file == STDERR_FILENO) delay(file);
    return refuses(fault_of(file)) ? -1 : REAL(write)(file, data, size);
}

ssize_t pwrite64(int file, const void *data, size_t size, off64_t at) {
    return refuses(fault_of(file)) ? -1 : REAL(pwrite64)(file, data, size, at);
}

int open64(const char *path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    int mode = va_arg(rest, int);
    va_end(rest);
    int changes = flags & O_ACCMODE || (flags & O_CREAT && REAL(access)(path, F_OK));
    return changes && is_read_only(path) ? -1 : REAL(open64)(path, flags, mode);
}

int access(const char *path, int wanted) {
    return wanted & W_OK && is_read_only(path) ? -1 : REAL(access)(path, wanted);
}

int unlink(const char *path) { return is_read_only(path) ? -1 : REAL(unlink)(path); }

int rename(const char *from, const char *to) {
    return is_read_only(to) ? -1 : REAL(rename)(from, to);
}
