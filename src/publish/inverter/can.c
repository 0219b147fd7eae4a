/* Sending on SocketCAN. */
#include <errno.h>
#include <linux/can/raw.h>
#include <net/if.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "publish/inverter/inverter.h"

void can_close(int *fd)
{
	if (*fd >= 0)
		close(*fd);
	*fd = -1;
}

static int open_socket(int *fd, const char *interface, struct error *error)
{
	struct sockaddr_can address = { .can_family = AF_CAN, .can_ifindex = (int)if_nametoindex(interface) };

	if (!address.can_ifindex)
		return error_set(error, -ENODEV, "there is no interface %s", interface);

	*fd = socket(AF_CAN, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, CAN_RAW);
	/* Without a filter nothing is received: no profile needs anything from the inverter. */
	if (*fd < 0 || setsockopt(*fd, SOL_CAN_RAW, CAN_RAW_FILTER, NULL, 0) < 0 ||
	    bind(*fd, (struct sockaddr *)&address, sizeof(address)) < 0)
		return error_set(error, -errno, "%s cannot be opened as a CAN interface: %s", interface,
				 strerror(errno));
	return 0;
}

/* A controller that is bus-off has no carrier, and the kernel may then drop frames without an error. */
static int check_carrier(int fd, const char *interface, struct error *error)
{
	struct ifreq request = { 0 };

	snprintf(request.ifr_name, sizeof(request.ifr_name), "%s", interface);
	if (ioctl(fd, SIOCGIFFLAGS, &request) < 0)
		return error_set(error, -ENODEV, "there is no interface %s", interface);
	if (!(request.ifr_flags & IFF_UP))
		return error_set(error, -ENETDOWN, "%s is down; bring it up at 500 kbit/s", interface);
	if (!(request.ifr_flags & IFF_RUNNING))
		return error_set(error, -ENOLINK, "%s is bus-off; check the wiring, and set its restart-ms", interface);
	return 0;
}

static int write_frame(int fd, const char *interface, const struct can_frame *frame, struct error *error)
{
	if (write(fd, frame, sizeof(*frame)) == sizeof(*frame))
		return 0;
	if (errno == ENOBUFS || errno == EAGAIN)
		return error_set(error, -ENOBUFS, "nothing on %s acknowledges the frames", interface);
	return error_set(error, -errno, "cannot send on %s: %s", interface, strerror(errno));
}

int can_send(int *fd, const char *interface, const struct can_frame *frames, size_t n_frames, struct error *error)
{
	int r = *fd < 0 ? open_socket(fd, interface, error) : 0;

	if (r >= 0)
		r = check_carrier(*fd, interface, error);
	for (size_t i = 0; r >= 0 && i < n_frames; i++)
		r = write_frame(*fd, interface, &frames[i], error);
	if (r < 0)
		can_close(fd);
	return r;
}
