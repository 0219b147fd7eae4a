/* A current sensor with a kernel driver, such as an INA226. */
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "bus/linux.h"

#define MILLIAMPERES_PER_A 1000.0

struct linux_hwmon {
	struct current_port port;
	int fd;
};

static int hwmon_read(struct current_port *port, double *current_a)
{
	long current_ma;
	int r = device_read_number(CONTAINER_OF(port, struct linux_hwmon, port)->fd, &current_ma);

	if (r >= 0)
		*current_a = (double)current_ma / MILLIAMPERES_PER_A;
	return r;
}

static void hwmon_close(struct current_port *port)
{
	struct linux_hwmon *self = CONTAINER_OF(port, struct linux_hwmon, port);

	close(self->fd);
	free(self);
}

static int open_attribute(const char *path)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);

	return fd < 0 ? -errno : fd;
}

/* hwmon numbers change between boots, so the sensor's own directory, like /sys/bus/i2c/devices/1-0040, serves too. */
static int open_in_directory(const char *directory)
{
	char path[PATH_SIZE + 32];
	glob_t found;
	int fd;

	snprintf(path, sizeof(path), "%s/curr1_input", directory);
	fd = open_attribute(path);
	if (fd != -ENOENT)
		return fd;

	snprintf(path, sizeof(path), "%s/hwmon/hwmon*/curr1_input", directory);
	if (glob(path, 0, NULL, &found) == 0 && found.gl_pathc == 1)
		fd = open_attribute(found.gl_pathv[0]);
	globfree(&found);
	return fd;
}

int linux_open_hwmon(UNUSED struct platform *platform, const char *device, struct current_port **ret,
		     struct error *error)
{
	bool names_file = fnmatch("curr[0-9]*_input", basename(device), 0) == 0;
	int fd = names_file ? open_attribute(device) : open_in_directory(device);
	struct linux_hwmon *self;

	/* Any other attribute would read just as well, and millivolts would pass for milliamperes. */
	if (fd == -ENOTDIR)
		return error_set(error, fd, "%s is not a current; name a currN_input file or its directory", device);
	if (fd == -ENOENT)
		return error_set(error, fd, "there is no current sensor at %s; check that its driver is loaded",
				 device);
	if (fd < 0)
		return device_explain(error, fd, device, "check that the sensor's driver is loaded");

	self = calloc(1, sizeof(*self));
	if (!self) {
		close(fd);
		return error_set(error, -ENOMEM, "out of memory");
	}

	self->port = (struct current_port){ .read = hwmon_read, .close = hwmon_close };
	self->fd = fd;
	*ret = &self->port;
	return 0;
}
