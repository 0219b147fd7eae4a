/* libgpiod 2, as in Debian 13. */
#include <errno.h>
#include <gpiod.h>
#include <stdio.h>
#include <stdlib.h>

#include "bus/gpio_backend.h"

struct gpio_handle {
	struct gpiod_chip *chip;
	struct gpiod_edge_event_buffer *edges;
	struct gpiod_line_request *request;
	unsigned offset;
};

static int read_chip_facts(struct gpiod_chip *chip, struct gpio_chip_facts *facts)
{
	struct gpiod_chip_info *info = gpiod_chip_get_info(chip);

	if (!info)
		return -errno;

	snprintf(facts->label, sizeof(facts->label), "%s", gpiod_chip_info_get_label(info));
	facts->n_lines = gpiod_chip_info_get_num_lines(info);
	gpiod_chip_info_free(info);
	return 0;
}

int gpio_handle_open(const char *path, struct gpio_handle **ret, struct gpio_chip_facts *facts)
{
	struct gpio_handle *handle = calloc(1, sizeof(*handle));
	int r;

	if (!handle)
		return -ENOMEM;

	handle->edges = gpiod_edge_event_buffer_new(GPIO_EDGE_QUEUE);
	handle->chip = handle->edges ? gpiod_chip_open(path) : NULL;
	r = handle->chip ? read_chip_facts(handle->chip, facts) : -errno;
	if (r < 0) {
		gpio_handle_close(handle);
		return r;
	}

	*ret = handle;
	return 0;
}

void gpio_handle_close(struct gpio_handle *handle)
{
	gpiod_line_request_release(handle->request);
	gpiod_edge_event_buffer_free(handle->edges);
	gpiod_chip_close(handle->chip);
	free(handle);
}

int gpio_handle_describe(struct gpio_handle *handle, unsigned offset, struct gpio_line_facts *facts)
{
	struct gpiod_line_info *info = gpiod_chip_get_line_info(handle->chip, offset);
	const char *name, *consumer;

	if (!info)
		return -errno;

	name = gpiod_line_info_get_name(info);
	consumer = gpiod_line_info_get_consumer(info);
	snprintf(facts->name, sizeof(facts->name), "%s", name ? name : "");
	snprintf(facts->consumer, sizeof(facts->consumer), "%s", consumer ? consumer : "");
	gpiod_line_info_free(info);
	return 0;
}

static enum gpiod_line_value value_of(bool level)
{
	return level ? GPIOD_LINE_VALUE_ACTIVE : GPIOD_LINE_VALUE_INACTIVE;
}

static void choose_settings(struct gpiod_line_settings *settings, bool active_low, enum gpio_use use)
{
	bool output = use == GPIO_OUTPUT_FALSE || use == GPIO_OUTPUT_TRUE;

	gpiod_line_settings_set_active_low(settings, active_low);
	gpiod_line_settings_set_direction(settings, output ? GPIOD_LINE_DIRECTION_OUTPUT : GPIOD_LINE_DIRECTION_INPUT);
	gpiod_line_settings_set_output_value(settings, value_of(use == GPIO_OUTPUT_TRUE));
	if (use == GPIO_INPUT_WITH_EDGES)
		gpiod_line_settings_set_edge_detection(settings, GPIOD_LINE_EDGE_BOTH);
}

int gpio_handle_request(struct gpio_handle *handle, unsigned offset, bool active_low, enum gpio_use use)
{
	struct gpiod_line_settings *settings = gpiod_line_settings_new();
	struct gpiod_line_config *lines = gpiod_line_config_new();
	struct gpiod_request_config *request = gpiod_request_config_new();
	int r = -ENOMEM;

	if (settings && lines && request) {
		choose_settings(settings, active_low, use);
		gpiod_request_config_set_consumer(request, GPIO_CONSUMER);
		handle->offset = offset;
		if (gpiod_line_config_add_line_settings(lines, &offset, 1, settings) == 0)
			handle->request = gpiod_chip_request_lines(handle->chip, request, lines);
		r = handle->request ? 0 : -errno;
	}

	gpiod_request_config_free(request);
	gpiod_line_config_free(lines);
	gpiod_line_settings_free(settings);
	return r;
}

int gpio_handle_set(struct gpio_handle *handle, bool level)
{
	return gpiod_line_request_set_value(handle->request, handle->offset, value_of(level)) < 0 ? -errno : 0;
}

int gpio_handle_get(struct gpio_handle *handle)
{
	enum gpiod_line_value value = gpiod_line_request_get_value(handle->request, handle->offset);

	return value == GPIOD_LINE_VALUE_ERROR ? -errno : value == GPIOD_LINE_VALUE_ACTIVE;
}

int gpio_handle_edge_fd(struct gpio_handle *handle)
{
	return gpiod_line_request_get_fd(handle->request);
}

int gpio_handle_read_edges(struct gpio_handle *handle)
{
	int n = gpiod_line_request_read_edge_events(handle->request, handle->edges, GPIO_EDGE_QUEUE);

	return n < 0 ? -errno : n;
}
