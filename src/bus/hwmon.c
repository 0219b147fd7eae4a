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
#define MICROOHMS_PER_OHM 1e6
#define FULL_PATH_SIZE (PATH_SIZE + 64)

struct linux_hwmon {
	struct current_port port;
	int fd, shunt_fd; /* the second is a negative errno if it could not be opened */
};

static int hwmon_read(struct current_port *port, double *current_a)
{
	long current_ma;
	int r = device_read_number(CONTAINER_OF(port, struct linux_hwmon, port)->fd, &current_ma);

	if (r >= 0)
		*current_a = (double)current_ma / MILLIAMPERES_PER_A;
	return r;
}

static int hwmon_read_shunt(struct current_port *port, double *shunt_ohm)
{
	int fd = CONTAINER_OF(port, struct linux_hwmon, port)->shunt_fd;
	long shunt_uohm = 0;
	int r = fd < 0 ? fd : device_read_number(fd, &shunt_uohm);

	if (r < 0)
		return r;
	if (shunt_uohm <= 0)
		return -EBADMSG;

	*shunt_ohm = (double)shunt_uohm / MICROOHMS_PER_OHM;
	return 0;
}

static void hwmon_close(struct current_port *port)
{
	struct linux_hwmon *self = CONTAINER_OF(port, struct linux_hwmon, port);

	close(self->fd);
	if (self->shunt_fd >= 0)
		close(self->shunt_fd);
	free(self);
}

static int open_attribute(const char *path)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);

	return fd < 0 ? -errno : fd;
}

/* hwmon numbers change between boots, so the sensor's own directory, like /sys/bus/i2c/devices/1-0040, serves too. */
static int open_in_directory(const char *directory, char path[FULL_PATH_SIZE])
{
	glob_t found;
	int fd;

	snprintf(path, FULL_PATH_SIZE, "%s/curr1_input", directory);
	fd = open_attribute(path);
	if (fd != -ENOENT)
		return fd;

	snprintf(path, FULL_PATH_SIZE, "%s/hwmon/hwmon*/curr1_input", directory);
	if (glob(path, 0, NULL, &found) == 0 && found.gl_pathc == 1) {
		snprintf(path, FULL_PATH_SIZE, "%s", found.gl_pathv[0]);
		fd = open_attribute(path);
	}
	globfree(&found);
	return fd;
}

/* It lies beside the current. A driver with several channels numbers it like that. */
static int open_shunt(const char *current_path)
{
	const char *name = basename(current_path);
	int length = (int)(name - current_path);
	char path[FULL_PATH_SIZE + 32];

	snprintf(path, sizeof(path), "%.*sshunt%lu_resistor", length, current_path,
		 strtoul(name + strlen("curr"), NULL, 10));
	int fd = open_attribute(path);

	if (fd != -ENOENT)
		return fd;

	snprintf(path, sizeof(path), "%.*sshunt_resistor", length, current_path);
	return open_attribute(path);
}

int linux_open_hwmon(UNUSED struct platform *platform, const char *device, struct current_port **ret,
		     struct error *error)
{
	bool names_file = fnmatch("curr[0-9]*_input", basename(device), 0) == 0;
	char found[FULL_PATH_SIZE];
	int fd = names_file ? open_attribute(device) : open_in_directory(device, found);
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
	self->shunt_fd = open_shunt(names_file ? device : found);
	if (self->shunt_fd != -ENOENT)
		self->port.read_shunt = hwmon_read_shunt;
	*ret = &self->port;
	return 0;
}
