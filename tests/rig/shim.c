/*
 * Preloaded into a program, this leads the device paths of the rig in $BMSD_RIG to that rig. Every other path and
 * descriptor goes to the C library untouched. If the rig is gone its paths fail, and never reach a real device.
 */
#include "shim.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/un.h>

#define MAX_DESCRIPTORS 1024
#define GPIO_PREFIX "/dev/gpiochip"
#define EXPORTED __attribute__((visibility("default")))

/* The C library's function of that name, or a sanitizer's. */
#define NEXT(name) \
	__extension__({ \
		static __typeof__(name) *next_; \
		if (!next_) \
			next_ = (__typeof__(name) *)dlsym(RTLD_NEXT, #name); \
		next_; \
	})

enum claim { NOT_OURS, PLAIN_FILE, DEVICE };

static struct shim_device devices[MAX_DESCRIPTORS];

static struct shim_device *device_of(int fd)
{
	return fd >= 0 && fd < MAX_DESCRIPTORS && devices[fd].used ? &devices[fd] : NULL;
}

static int to_errno(int result)
{
	if (result >= 0)
		return result;
	errno = -result;
	return -1;
}

static enum claim claim(const char *path, char stand_in[PATH_MAX])
{
	const char *rig = getenv("BMSD_RIG");
	struct stat64 status;
	int saved = errno;
	bool ours;

	if (!rig || (!starts_with(path, "/dev/") && !starts_with(path, "/sys/")) || strstr(path, ".."))
		return NOT_OURS;

	snprintf(stand_in, PATH_MAX, "%s/" RIG_ROOT "%s", rig, path);
	ours = NEXT(stat64)(stand_in, &status) == 0 && S_ISREG(status.st_mode);
	errno = saved;
	if (!ours)
		return NOT_OURS;
	return status.st_size > 0 ? PLAIN_FILE : DEVICE;
}

int shim_call(int connection, struct rig_request request, void *payload, size_t capacity)
{
	struct pollfd answer = { .fd = connection, .events = POLLIN };
	struct rig_request interruption = { .operation = RIG_INTERRUPT };
	struct rig_reply reply;

	if (!rig_send(connection, &request, sizeof(request), payload, request.size))
		return -ENODEV;
	/* The rig decides whether a signal ends the call. */
	if (syscall(SYS_ppoll, &answer, 1, NULL, NULL, 0) < 0)
		rig_send(connection, &interruption, sizeof(interruption), NULL, 0);
	if (!rig_receive(connection, &reply, sizeof(reply)) || reply.size > capacity ||
	    !rig_receive(connection, payload, reply.size))
		return -ENODEV;
	return reply.result;
}

int shim_connect(const char *path)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	struct rig_request request = { .operation = RIG_OPEN, .size = strlen(path) };
	int connection = (int)syscall(SYS_socket, AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	int r = -ENODEV;

	if (connection < 0)
		return -errno;

	snprintf(address.sun_path, sizeof(address.sun_path), "%s/" RIG_SOCKET, getenv("BMSD_RIG"));
	if (syscall(SYS_connect, connection, &address, sizeof(address)) == 0)
		r = shim_call(connection, request, (void *)path, 0);
	if (r >= 0)
		return connection;

	syscall(SYS_close, connection);
	return r;
}

/* Returns once the rig has let go of the device, so that it can be opened again at once. */
void shim_disconnect(int connection)
{
	char rest;

	syscall(SYS_shutdown, connection, SHUT_WR);
	while (rig_receive(connection, &rest, 1))
		continue;
	syscall(SYS_close, connection);
}

/* The program's descriptor is a real file of the rig's, so flock(), poll() and read() need no help. */
static int open_for(int connection, const char *file, int flags, const char *path)
{
	int fd = NEXT(open64)(file, flags);
	int r = fd < 0 ? -errno : -EMFILE;

	if (fd >= 0 && fd < MAX_DESCRIPTORS) {
		struct shim_device *device = &devices[fd];
		size_t i = 0;

		/* By hand: ThreadSanitizer would see the C library write here, but not what orders those writes. */
		for (volatile char *to = device->path; i < SHIM_PATH_SIZE - 1 && (to[i] = path[i]); i++)
			continue;
		device->connection = connection;
		device->message_end_us = 0;
		device->used = true;
		return fd;
	}

	if (fd >= 0)
		NEXT(close)(fd);
	shim_disconnect(connection);
	return r;
}

int shim_open_line(int line, int connection)
{
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/" RIG_EDGES, getenv("BMSD_RIG"), line);
	return open_for(connection, path, O_RDONLY | O_CLOEXEC, "");
}

static int open_path(const char *path, int flags, mode_t mode)
{
	char stand_in[PATH_MAX];
	enum claim kind = claim(path, stand_in);
	int connection;

	if (kind != DEVICE)
		return NEXT(open64)(kind == PLAIN_FILE ? stand_in : path, flags, mode);

	connection = shim_connect(path);
	return to_errno(connection < 0 ? connection : open_for(connection, stand_in, flags & ~O_CREAT, path));
}

static ssize_t read_at(int fd, void *data, size_t size, off64_t offset)
{
	struct shim_device *device = device_of(fd);

	if (!device)
		return NEXT(pread64)(fd, data, size, offset);
	if (offset != 0)
		return 0;
	return to_errno(shim_call(device->connection, (struct rig_request){ .operation = RIG_READ }, data, size));
}

/* The C library has each of these under two names, and its headers name the parameters in its own way. */
/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name, bugprone-macro-parentheses) */

#define DEFINE_OPEN(name) \
	EXPORTED int name(const char *path, int flags, ...) \
	{ \
		mode_t mode = 0; \
		va_list arguments; \
\
		va_start(arguments, flags); \
		if ((flags & O_CREAT) || (flags & O_TMPFILE) == O_TMPFILE) \
			mode = va_arg(arguments, mode_t); \
		va_end(arguments); \
		return open_path(path, flags, mode); \
	} \
	/* What _FORTIFY_SOURCE makes of a call without a mode. */ \
	int __##name##_2(const char *path, int flags); \
	EXPORTED int __##name##_2(const char *path, int flags) \
	{ \
		return open_path(path, flags, 0); \
	}

DEFINE_OPEN(open)
DEFINE_OPEN(open64)

/* libgpiod makes sure that a chip is a character device, and that sysfs knows its number. */
#define DEFINE_STAT(name, type) \
	EXPORTED int name(const char *restrict path, struct type *restrict status) \
	{ \
		char stand_in[PATH_MAX]; \
		bool ours = claim(path, stand_in) == DEVICE; \
		int r = NEXT(name)(ours ? stand_in : path, status); \
\
		if (r == 0 && ours && starts_with(path, GPIO_PREFIX)) { \
			status->st_mode = S_IFCHR | S_IRUSR | S_IWUSR; \
			status->st_rdev = makedev(RIG_GPIO_MAJOR, strtoul(path + strlen(GPIO_PREFIX), NULL, 10)); \
		} \
		return r; \
	}

DEFINE_STAT(stat, stat)
DEFINE_STAT(lstat, stat)
DEFINE_STAT(stat64, stat64)
DEFINE_STAT(lstat64, stat64)

EXPORTED int access(const char *path, int mode)
{
	char stand_in[PATH_MAX];

	return NEXT(access)(claim(path, stand_in) == NOT_OURS ? path : stand_in, mode);
}

/* The only link among the rig's files is the one from a GPIO chip to its subsystem. */
EXPORTED char *realpath(const char *restrict path, char *restrict resolved)
{
	char stand_in[PATH_MAX];

	if (path && !resolved && claim(path, stand_in) == PLAIN_FILE && strcmp(basename(path), "subsystem") == 0)
		return strdup("/sys/bus/gpio");
	return NEXT(realpath)(path, resolved);
}

EXPORTED ssize_t pread(int fd, void *data, size_t size, off_t offset)
{
	return read_at(fd, data, size, offset);
}

EXPORTED ssize_t pread64(int fd, void *data, size_t size, off64_t offset)
{
	return read_at(fd, data, size, offset);
}

EXPORTED int ioctl(int fd, unsigned long code, ...)
{
	struct shim_device *device = device_of(fd);
	va_list arguments;
	void *argument;

	va_start(arguments, code);
	argument = va_arg(arguments, void *);
	va_end(arguments);
	return device ? to_errno(shim_ioctl(device, code, argument)) : NEXT(ioctl)(fd, code, argument);
}

EXPORTED int close(int fd)
{
	struct shim_device *device = device_of(fd);

	if (device) {
		device->used = false;
		shim_disconnect(device->connection);
	}
	return NEXT(close)(fd);
}

/* NOLINTEND(readability-inconsistent-declaration-parameter-name, bugprone-macro-parentheses) */
