/*
 * A preloaded library that spoils one process's disk and wall clock. It is steered through two symbolic links in the
 * directory $BMSD_FAULTS, which a test can replace atomically:
 *
 *   disk  -> full | read-only    writes to files fail, apart from the standard streams
 *   disk  -> stalled             they wait for as long as the link says so, and the link `waiting` appears
 *   clock -> SECONDS             is added to the wall clock
 */
#include <dlfcn.h>
#include <errno.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#define SETTING_SIZE 32
#define STALL_POLL_US 5000

static __typeof__(write) *next_write;
static __typeof__(clock_gettime) *next_clock_gettime;

/* Before there are threads; another library's constructor may be earlier still. */
__attribute__((constructor)) static void find_next_functions(void)
{
	if (next_write)
		return;

	next_write = dlsym(RTLD_NEXT, "write");
	next_clock_gettime = dlsym(RTLD_NEXT, "clock_gettime");
}

static void locate(const char *name, char path[PATH_MAX])
{
	const char *directory = getenv("BMSD_FAULTS");

	snprintf(path, PATH_MAX, "%s/%s", directory ? directory : "/dev/null", name);
}

static const char *setting(const char *name, char text[SETTING_SIZE])
{
	char path[PATH_MAX];
	int saved_errno = errno;

	locate(name, path);
	ssize_t length = readlink(path, text, SETTING_SIZE - 1);

	text[length < 0 ? 0 : length] = '\0';
	errno = saved_errno;
	return text;
}

/* True, with errno set, if the call is to fail. */
static bool disk_refuses(int fd)
{
	char text[SETTING_SIZE], waiting[PATH_MAX];
	struct stat status;

	if (fd <= STDERR_FILENO || fstat(fd, &status) < 0 || !S_ISREG(status.st_mode))
		return false;

	locate("waiting", waiting);
	while (strcmp(setting("disk", text), "stalled") == 0)
		if (symlink("disk", waiting) < 0)
			usleep(STALL_POLL_US);

	errno = strcmp(text, "full") == 0 ? ENOSPC : strcmp(text, "read-only") == 0 ? EROFS : 0;
	return errno != 0;
}

ssize_t write(int fd, const void *buf, size_t n)
{
	find_next_functions();
	return disk_refuses(fd) ? -1 : next_write(fd, buf, n);
}

int clock_gettime(clockid_t clock_id, struct timespec *tp)
{
	char text[SETTING_SIZE];

	find_next_functions();
	int r = next_clock_gettime(clock_id, tp);

	if (r == 0 && (clock_id == CLOCK_REALTIME || clock_id == CLOCK_REALTIME_COARSE))
		tp->tv_sec += strtol(setting("clock", text), NULL, 10);
	return r;
}
