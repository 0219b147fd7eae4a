/* Finds the line that a configuration means, and offers it as a port. A name that fits twice is refused. */
#include <errno.h>
#include <fnmatch.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bus/gpio_backend.h"
#include "bus/linux.h"

/* The kernel has device numbers for this many. */
#define MAX_CHIPS 256
#define LIST_HINT "`gpiodetect` lists the chips"

struct linux_gpio {
	struct gpio_port port;
	struct gpio_handle *handle;
};

static int gpio_set(struct gpio_port *port, bool level)
{
	return gpio_handle_set(CONTAINER_OF(port, struct linux_gpio, port)->handle, level);
}

static int gpio_get(struct gpio_port *port)
{
	return gpio_handle_get(CONTAINER_OF(port, struct linux_gpio, port)->handle);
}

static int gpio_wait_edges(struct gpio_port *port, uint64_t timeout_us)
{
	int r = port->edge_fd < 0 ? -EINVAL : device_wait(port->edge_fd, POLLIN, timeout_us);

	if (r <= 0)
		return r;
	if (r & (POLLHUP | POLLERR | POLLNVAL))
		return -ENODEV;
	return gpio_handle_read_edges(CONTAINER_OF(port, struct linux_gpio, port)->handle);
}

static void gpio_close(struct gpio_port *port)
{
	struct linux_gpio *self = CONTAINER_OF(port, struct linux_gpio, port);

	if (self->handle)
		gpio_handle_close(self->handle);
	free(self);
}

static int find_chip_by_label(const char *label, char path[PATH_SIZE], struct error *error)
{
	char candidate[PATH_SIZE];
	int found = 0, refusal = 0;

	for (unsigned number = 0; number < MAX_CHIPS; number++) {
		struct gpio_chip_facts facts;
		struct gpio_handle *handle;
		int r;

		snprintf(candidate, sizeof(candidate), "/dev/gpiochip%u", number);
		r = gpio_handle_open(candidate, &handle, &facts);
		if (r == -EACCES || r == -EPERM)
			refusal = device_explain(error, r, candidate, LIST_HINT);
		if (r < 0)
			continue;

		gpio_handle_close(handle);
		if (strcmp(facts.label, label) != 0)
			continue;
		if (found++)
			return error_set(error, -ENOTUNIQ,
					 "both %s and %s have the label %s; name the chip by its device", path,
					 candidate, label);
		memcpy(path, candidate, PATH_SIZE);
	}

	if (found)
		return 0;
	if (refusal)
		return error_prefix(error, refusal, "looking for the GPIO chip %s", label);
	return error_set(error, -ENOENT, "no GPIO chip has the name or label %s; " LIST_HINT, label);
}

static int open_chip(const char *chip, struct gpio_handle **ret, struct gpio_chip_facts *facts, struct error *error)
{
	char path[PATH_SIZE];
	int r = 0;

	if (chip[0] == '/')
		snprintf(path, sizeof(path), "%s", chip);
	else if (fnmatch("gpiochip[0-9]*", chip, 0) == 0)
		snprintf(path, sizeof(path), "/dev/%s", chip);
	else
		r = find_chip_by_label(chip, path, error);
	if (r < 0)
		return r;

	r = gpio_handle_open(path, ret, facts);
	return r < 0 ? device_explain(error, r, path, LIST_HINT) : 0;
}

/* Returns the line's offset. */
static int find_line(struct gpio_handle *handle, unsigned n_lines, const struct gpio_config *line, struct error *error)
{
	int found = -1;

	if (!line->line_name[0] && line->line < n_lines)
		return (int)line->line;
	if (!line->line_name[0])
		return error_set(error, -EINVAL, "%s has no line %u, only 0 to %u", line->chip, line->line,
				 n_lines - 1);

	for (unsigned offset = 0; offset < n_lines; offset++) {
		struct gpio_line_facts facts;
		int r = gpio_handle_describe(handle, offset, &facts);

		if (r < 0)
			return error_set(error, r, "cannot list the lines of %s: %s", line->chip, strerror(-r));
		if (strcmp(facts.name, line->line_name) != 0)
			continue;
		if (found >= 0)
			return error_set(error, -ENOTUNIQ, "lines %d and %u of %s are both named %s; give the number",
					 found, offset, line->chip, line->line_name);
		found = (int)offset;
	}
	if (found < 0)
		return error_set(error, -ENOENT, "%s has no line named %s; `gpioinfo` lists the names", line->chip,
				 line->line_name);
	return found;
}

static int request_line(struct linux_gpio *self, const struct gpio_config *line, enum gpio_use use, struct error *error)
{
	struct gpio_chip_facts chip;
	struct gpio_line_facts holder;
	int offset, r = open_chip(line->chip, &self->handle, &chip, error);

	if (r < 0)
		return r;

	offset = find_line(self->handle, chip.n_lines, line, error);
	if (offset < 0)
		return offset;

	r = gpio_handle_request(self->handle, offset, line->active_low, use);
	if (r == -EBUSY && gpio_handle_describe(self->handle, offset, &holder) >= 0)
		return error_set(error, r, "line %d of %s is in use by %s; free it or choose another", offset,
				 line->chip, holder.consumer[0] ? holder.consumer : "the kernel");
	if (r < 0)
		return error_set(error, r, "cannot use line %d of %s%s: %s", offset, line->chip,
				 use == GPIO_INPUT_WITH_EDGES ? " as an input with interrupts" : "", strerror(-r));
	return 0;
}

int linux_open_gpio(UNUSED struct platform *platform, const struct gpio_config *line, enum gpio_use use,
		    struct gpio_port **ret, struct error *error)
{
	struct linux_gpio *self = calloc(1, sizeof(*self));
	int r;

	if (!self)
		return error_set(error, -ENOMEM, "out of memory");

	r = request_line(self, line, use, error);
	if (r < 0) {
		gpio_close(&self->port);
		return r;
	}

	self->port = (struct gpio_port){
		.set = gpio_set,
		.get = gpio_get,
		.wait_edges = gpio_wait_edges,
		.close = gpio_close,
		.edge_fd = use == GPIO_INPUT_WITH_EDGES ? gpio_handle_edge_fd(self->handle) : -1,
	};
	*ret = &self->port;
	return 0;
}
