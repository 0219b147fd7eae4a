/* libgpiod 1, as in Debian 12. */
#include <errno.h>
#include <gpiod.h>
#include <stdio.h>
#include <stdlib.h>

#include "bus/gpio_backend.h"

struct gpio_handle {
	struct gpiod_chip *chip;
	struct gpiod_line *line;
};

int gpio_handle_open(const char *path, struct gpio_handle **ret, struct gpio_chip_facts *facts)
{
	struct gpiod_chip *chip = gpiod_chip_open(path);
	struct gpio_handle *handle;

	if (!chip)
		return -errno;

	handle = calloc(1, sizeof(*handle));
	if (!handle) {
		gpiod_chip_close(chip);
		return -ENOMEM;
	}

	handle->chip = chip;
	snprintf(facts->label, sizeof(facts->label), "%s", gpiod_chip_label(chip));
	facts->n_lines = gpiod_chip_num_lines(chip);
	*ret = handle;
	return 0;
}

void gpio_handle_close(struct gpio_handle *handle)
{
	/* This releases the line too. */
	gpiod_chip_close(handle->chip);
	free(handle);
}

int gpio_handle_describe(struct gpio_handle *handle, unsigned offset, struct gpio_line_facts *facts)
{
	struct gpiod_line *line = gpiod_chip_get_line(handle->chip, offset);
	const char *name, *consumer;

	if (!line)
		return -errno;

	name = gpiod_line_name(line);
	consumer = gpiod_line_consumer(line);
	snprintf(facts->name, sizeof(facts->name), "%s", name ? name : "");
	snprintf(facts->consumer, sizeof(facts->consumer), "%s", consumer ? consumer : "");
	return 0;
}

int gpio_handle_request(struct gpio_handle *handle, unsigned offset, bool active_low, enum gpio_use use)
{
	static const int request_types[] = {
		[GPIO_INPUT] = GPIOD_LINE_REQUEST_DIRECTION_INPUT,
		[GPIO_INPUT_WITH_EDGES] = GPIOD_LINE_REQUEST_EVENT_BOTH_EDGES,
		[GPIO_OUTPUT_FALSE] = GPIOD_LINE_REQUEST_DIRECTION_OUTPUT,
		[GPIO_OUTPUT_TRUE] = GPIOD_LINE_REQUEST_DIRECTION_OUTPUT,
	};
	struct gpiod_line_request_config request = {
		.consumer = GPIO_CONSUMER,
		.request_type = request_types[use],
		.flags = active_low ? GPIOD_LINE_REQUEST_FLAG_ACTIVE_LOW : 0,
	};

	handle->line = gpiod_chip_get_line(handle->chip, offset);
	return handle->line && gpiod_line_request(handle->line, &request, use == GPIO_OUTPUT_TRUE) == 0 ? 0 : -errno;
}

int gpio_handle_set(struct gpio_handle *handle, bool level)
{
	return gpiod_line_set_value(handle->line, level) < 0 ? -errno : 0;
}

int gpio_handle_get(struct gpio_handle *handle)
{
	int level = gpiod_line_get_value(handle->line);

	return level < 0 ? -errno : level;
}

int gpio_handle_edge_fd(struct gpio_handle *handle)
{
	return gpiod_line_event_get_fd(handle->line);
}

int gpio_handle_read_edges(struct gpio_handle *handle)
{
	struct gpiod_line_event edges[GPIO_EDGE_QUEUE];
	int n = gpiod_line_event_read_multiple(handle->line, edges, ARRAY_SIZE(edges));

	return n < 0 ? -errno : n;
}
