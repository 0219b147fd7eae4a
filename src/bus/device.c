/* Opening, waiting for and reading device nodes. */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#include "bus/linux.h"

#define LONGEST_POLL_US (3600 * US_PER_S)

int device_explain(struct error *error, int result, const char *path, const char *if_absent)
{
	switch (-result) {
	case ENOENT:
	case ENODEV:
	case ENXIO:
		return error_set(error, result, "%s is not there; %s", path, if_absent);
	case EACCES:
		return error_set(error, result, "no permission to open %s; add the user to the group that owns it",
				 path);
	case EPERM:
		return error_set(error, result, "not allowed to open %s; check DeviceAllow= in the unit", path);
	case EBUSY:
		return error_set(error, result, "%s is in use; stop the other bmsd or program that holds it", path);
	default:
		return error_set(error, result, "cannot open %s: %s", path, strerror(-result));
	}
}

int device_open(const char *path, int flags, const char *if_absent, struct error *error)
{
	int fd = open(path, O_RDWR | O_CLOEXEC | O_NOCTTY | flags);

	return fd >= 0 ? fd : device_explain(error, -errno, path, if_absent);
}

int device_open_locked(const char *path, int flags, const char *if_absent, struct error *error)
{
	int fd = device_open(path, flags, if_absent, error);
	int r;

	if (fd < 0 || flock(fd, LOCK_EX | LOCK_NB) == 0)
		return fd;

	r = errno == EWOULDBLOCK ? -EBUSY : -errno;
	close(fd);
	return device_explain(error, r, path, if_absent);
}

int device_wait(int fd, short events, uint64_t timeout_us)
{
	uint64_t start_us = clock_now_us(linux_clock()), waited_us = 0;

	do {
		struct pollfd watch = { .fd = fd, .events = events };
		struct timespec left = timespec_from_us(MIN(timeout_us - waited_us, LONGEST_POLL_US));
		int n = ppoll(&watch, 1, &left, NULL);

		if (n > 0)
			return watch.revents;
		if (n < 0 && errno != EINTR)
			return -errno;
		waited_us = clock_now_us(linux_clock()) - start_us;
	} while (waited_us < timeout_us);
	return 0;
}

int device_read_number(int fd, long *ret)
{
	char text[32], *end;
	ssize_t size = pread(fd, text, sizeof(text) - 1, 0);
	long number;

	if (size < 0)
		return -errno;

	text[size] = '\0';
	errno = 0;
	number = strtol(text, &end, 10);
	if (errno != 0 || end == text || (*end != '\0' && strcmp(end, "\n") != 0))
		return -EBADMSG;

	*ret = number;
	return 0;
}
