/*
 * A preloaded library that plays the CAN interface `played0`. Each frame becomes a line "can ID DATA" on the standard
 * error, and so has its place among the daemon's own lines. While $BMSD_FAULTS/bus-off exists, there is no carrier.
 */
#include <dlfcn.h>
#include <limits.h>
#include <linux/can.h>
#include <net/if.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#define INTERFACE "played0"
#define NEXT(function) ((__typeof__(function) *)dlsym(RTLD_NEXT, #function))

static atomic_int can_fd = -1;

unsigned if_nametoindex(const char *ifname)
{
	return strcmp(ifname, INTERFACE) == 0;
}

int socket(int domain, int type, int protocol)
{
	if (domain != AF_CAN)
		return NEXT(socket)(domain, type, protocol);
	can_fd = eventfd(0, EFD_CLOEXEC);
	return can_fd;
}

int setsockopt(int fd, int level, int optname, const void *optval, socklen_t optlen)
{
	return fd == can_fd ? 0 : NEXT(setsockopt)(fd, level, optname, optval, optlen);
}

int bind(int fd, __CONST_SOCKADDR_ARG addr, socklen_t len)
{
	return fd == can_fd ? 0 : NEXT(bind)(fd, addr, len);
}

int close(int fd)
{
	atomic_compare_exchange_strong(&can_fd, &(int){ fd }, -1);
	return NEXT(close)(fd);
}

static bool is_bus_off(void)
{
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/bus-off", getenv("BMSD_FAULTS"));
	return access(path, F_OK) == 0;
}

int ioctl(int fd, unsigned long request, ...)
{
	va_list arguments;

	va_start(arguments, request);
	struct ifreq *argument = va_arg(arguments, void *);

	va_end(arguments);
	if (fd != can_fd || request != SIOCGIFFLAGS)
		return NEXT(ioctl)(fd, request, argument);

	argument->ifr_flags = is_bus_off() ? IFF_UP : IFF_UP | IFF_RUNNING;
	return 0;
}

ssize_t write(int fd, const void *buf, size_t n)
{
	if (fd != can_fd)
		return NEXT(write)(fd, buf, n);

	const struct can_frame *frame = buf;
	char data[2 * CAN_MAX_DLEN + 1] = "";

	for (size_t i = 0; i < frame->len; i++)
		snprintf(data + 2 * i, 3, "%02x", frame->data[i]);
	dprintf(STDERR_FILENO, "can %03x %s\n", frame->can_id, data);
	return (ssize_t)n;
}
