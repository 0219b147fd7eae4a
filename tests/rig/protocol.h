/*
 * What goes over the rig's stream socket. Each request gets one reply. A connection stands for one open descriptor,
 * so the death of its owner releases the device just as the kernel would.
 */
#pragma once

#include <errno.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "bmsd/base.h"

/* In the rig's directory. An empty file under the root stands for a device; one with contents is read as it is. */
#define RIG_SOCKET "socket"
#define RIG_ROOT "root"
#define RIG_EDGES "edges-%d"

#define RIG_MAX_PAYLOAD 32768
/* No driver of a real kernel has it. */
#define RIG_GPIO_MAJOR 4000

enum rig_operation {
	RIG_COMMAND, /* text in, text out */
	RIG_OPEN,    /* the path */
	/*
	 * The argument's structure, both ways. For I2C_RDWR and SPI messages: the array, then the bytes to write; the
	 * bytes read come back. A request for a GPIO line returns the number of its RIG_EDGES pipe.
	 */
	RIG_IOCTL,
	RIG_READ,
	RIG_INTERRUPT, /* has no reply of its own, but makes a blocked receive give one */
};

struct rig_request {
	uint32_t operation, ioctl;
	uint32_t argument; /* I2C_RDWR: the number of messages. SPI: microseconds since the previous message ended. */
	uint32_t size;
};

struct rig_reply {
	int32_t result;
	uint32_t size;
};

static inline bool starts_with(const char *text, const char *prefix)
{
	return strncmp(text, prefix, strlen(prefix)) == 0;
}

/* Both make bare system calls, so that ThreadSanitizer does not take the rig for a lock between the daemon's threads.
 */
static inline bool rig_send(int fd, const void *header, size_t header_size, const void *payload, size_t size)
{
	struct iovec parts[] = { { (void *)header, header_size }, { (void *)payload, size } };
	struct msghdr message = { .msg_iov = parts, .msg_iovlen = ARRAY_SIZE(parts) };

	return syscall(SYS_sendmsg, fd, &message, MSG_NOSIGNAL) == (long)(header_size + size);
}

static inline bool rig_receive(int fd, void *data, size_t size)
{
	for (size_t done = 0; done < size;) {
		long n = syscall(SYS_read, fd, (char *)data + done, size - done);

		if (n == 0 || (n < 0 && errno != EINTR))
			return false;
		done += MAX(n, 0);
	}
	return true;
}
