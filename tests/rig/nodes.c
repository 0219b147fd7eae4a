/* From the configuration to device nodes, and the files by which the shim knows them. */
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "rig.h"

/* Far from the numbers that a configuration or this machine has. */
#define FIRST_LABELLED_CHIP 200

struct builder {
	struct rig *rig;
	struct error *error;
	int result;
	unsigned n_labelled_chips, n_named_lines;
};

PRINTF_LIKE(3, 4) static void add_file(struct builder *builder, const char *contents, const char *format, ...)
{
	char name[PATH_MAX], path[PATH_MAX];
	va_list arguments;
	FILE *file;

	va_start(arguments, format);
	vsnprintf(name, sizeof(name), format, arguments);
	va_end(arguments);
	if ((!starts_with(name, "/dev/") && !starts_with(name, "/sys/")) || strstr(name, "..")) {
		builder->result = error_set(builder->error, -EINVAL, "%s must lie under /dev or /sys", name);
		return;
	}

	snprintf(path, sizeof(path), "%s/" RIG_ROOT "%s", builder->rig->directory, name);
	for (char *slash = path + strlen(builder->rig->directory); slash; slash = strchr(slash + 1, '/')) {
		*slash = '\0';
		mkdir(path, 0755);
		*slash = '/';
	}

	file = fopen(path, "we");
	if (file)
		fputs(contents, file);
	if (!file || fclose(file) != 0)
		builder->result = error_set(builder->error, -EIO, "cannot write %s: %s", path, strerror(errno));
}

struct node *nodes_find(struct rig *rig, const char *path)
{
	for (struct node *node = rig->nodes; node < rig->nodes + rig->n_nodes; node++)
		if (strcmp(node->path, path) == 0 || strcmp(node->name, path) == 0)
			return node;
	return NULL;
}

static struct node *add_node(struct builder *builder, enum node_kind kind, const char *name, const char *path)
{
	struct rig *rig = builder->rig;
	struct node *node = nodes_find(rig, path);

	if (node)
		return node;
	if (rig->n_nodes == RIG_MAX_NODES) {
		builder->result = error_set(builder->error, -ENOSPC, "more than %d devices", RIG_MAX_NODES);
		return rig->nodes;
	}

	node = &rig->nodes[rig->n_nodes++];
	pthread_mutex_init(&node->lock, NULL);
	node->kind = kind;
	node->name = name;
	snprintf(node->path, sizeof(node->path), "%s", path);
	if (kind != NODE_TERMINAL)
		add_file(builder, "", "%s", path);
	return node;
}

static struct node *add_gpio_chip(struct builder *builder, const char *name)
{
	const char *base = basename(name);
	struct node *chip = nodes_find(builder->rig, name);
	char path[PATH_SIZE], numbers[32];
	unsigned long number;

	if (chip)
		return chip;

	number = starts_with(base, "gpiochip") ? strtoul(base + strlen("gpiochip"), NULL, 10)
					       : FIRST_LABELLED_CHIP + builder->n_labelled_chips++;
	snprintf(numbers, sizeof(numbers), "%d:%lu\n", RIG_GPIO_MAJOR, number);
	add_file(builder, numbers, "/sys/bus/gpio/devices/gpiochip%lu/dev", number);
	add_file(builder, "gpio\n", "/sys/dev/char/%d:%lu/subsystem", RIG_GPIO_MAJOR, number);
	snprintf(path, sizeof(path), "/dev/gpiochip%lu", number);
	return add_node(builder, NODE_GPIO_CHIP, name, path);
}

static void add_line(struct builder *builder, const struct gpio_config *config, bool pulled)
{
	struct rig *rig = builder->rig;

	if (!config->present)
		return;
	if (rig->n_lines == RIG_MAX_LINES) {
		builder->result = error_set(builder->error, -ENOSPC, "more than %d lines", RIG_MAX_LINES);
		return;
	}

	rig->lines[rig->n_lines++] = (struct line){
		.config = config,
		.pulled = pulled,
		.chip = add_gpio_chip(builder, config->chip),
		.offset = config->line_name[0] ? GPIO_CHIP_LINES - ++builder->n_named_lines : config->line,
	};
}

static void add_chain(struct builder *builder, const struct chain_config *chain)
{
	const struct bus_config *bus = &chain->bus;
	enum node_kind kind = bus->type == BUS_I2C ? NODE_I2C : bus->type == BUS_UART ? NODE_TERMINAL : NODE_SPI;
	struct node *node = add_node(builder, kind, bus->device, bus->device);

	if (bus->type == BUS_TPL)
		node->receiver = add_node(builder, NODE_SPI_TARGET, bus->rx_device, bus->rx_device);
	if (bus->down_device[0])
		add_node(builder, NODE_TERMINAL, bus->down_device, bus->down_device);

	add_line(builder, &bus->enable, false);
	add_line(builder, &bus->interrupt, false);
	add_line(builder, &chain->alert, false);
	add_line(builder, &chain->shutdown, false);
	add_line(builder, &chain->reset, false);
}

static void add_string(struct builder *builder, const struct string_config *string)
{
	const char *sensor = string->current.device;
	char path[PATH_MAX];

	for (size_t i = 0; i < string->n_chains; i++)
		add_chain(builder, &string->chains[i]);
	for (size_t i = 0; i < CONTACTOR_COUNT; i++) {
		add_line(builder, &string->switching.contactors[i].coil, true);
		add_line(builder, &string->switching.contactors[i].feedback, false);
	}
	if (string->current.type == CURRENT_HWMON) {
		snprintf(path, sizeof(path), "%s%s", sensor,
			 starts_with(basename(sensor), "curr") ? "" : "/curr1_input");
		add_node(builder, NODE_HWMON, sensor, path);
	}
}

int nodes_create(struct rig *rig, struct error *error)
{
	const struct protection_config *protection = &rig->config->protection;
	struct builder builder = { .rig = rig, .error = error };
	char size[16];

	snprintf(size, sizeof(size), "%d\n", SPIDEV_BUFFER_SIZE);
	add_file(&builder, size, "/sys/module/spidev/parameters/bufsiz");
	for (size_t i = 0; i < rig->config->n_strings; i++)
		add_string(&builder, &rig->config->strings[i]);
	add_line(&builder, &protection->interlock, false);
	add_line(&builder, &protection->emergency_stop, false);
	add_line(&builder, &protection->insulation_monitor, false);
	add_line(&builder, &protection->heartbeat, false);
	return builder.result;
}

int node_plug(struct rig *rig, const char *path, bool present, struct error *error)
{
	struct node *node = nodes_find(rig, path);

	if (!node)
		return error_set(error, -ENOENT, "the configuration names no device %s", path);

	node->absent = !present;
	if (!present)
		node->n_unplugs++;
	return 0;
}
