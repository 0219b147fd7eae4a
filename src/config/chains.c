#include <stdio.h>
#include <string.h>

#include "bmsd/text.h"
#include "config/loader.h"

#define MAX_CHIPS 32
#define BUS_NAMES_SIZE 64

static const struct afe_chip *read_chip(struct problems *problems, const struct node *node)
{
	const char *names[MAX_CHIPS + 1] = { NULL };
	unsigned index;

	for (size_t i = 0; i < MAX_CHIPS && afe_chips[i]; i++)
		names[i] = afe_chips[i]->name;
	return value_choice(problems, node, names, &index) ? afe_chips[index] : NULL;
}

static void refuse_unless(struct problems *problems, bool allowed, const struct node *node, const struct afe_chip *chip)
{
	if (node && !allowed)
		problem_at(problems, node->key_at, "'%s' does not apply to the %s; remove it", node->key, chip->name);
}

static void check_bus_settings(struct problems *problems, const struct node *map, const struct bus_config *bus)
{
	static const char *const devices[] = { "device", "rx_device", "down_device" };

	for (size_t i = 0; i < ARRAY_SIZE(devices); i++) {
		const struct node *node = node_get(map, devices[i]);

		if (node && node->text && node->text[0] != '/')
			node_problem(problems, node,
				     "%s must be an absolute path; write the whole of it, from /dev/ on", devices[i]);
	}
	if (bus->baud != 500000 && bus->baud != 1000000 && bus->baud != 2000000)
		node_problem(problems, node_get(map, "baud"),
			     "baud %u is not possible; write 500000, 1000000 or 2000000", bus->baud);
}

static void fit_bus_to_chip(struct problems *problems, const struct node *map, const struct afe_chip *chip,
			    struct bus_config *bus)
{
	char offered[BUS_NAMES_SIZE] = "";

	if (chip->max_modules[bus->type] == 0) {
		for (size_t i = 0; i < BUS_TYPE_COUNT; i++)
			if (chip->max_modules[i] > 0)
				text_append(offered, sizeof(offered), "%s%s", offered[0] ? " or " : "",
					    bus_type_names[i]);
		node_problem(problems, node_get(map, "type"), "the %s has no %s link; write %s", chip->name,
			     bus_type_names[bus->type], offered);
		return;
	}

	if (bus->type == BUS_SPI) {
		refuse_unless(problems, chip->has_address_and_crc, node_get(map, "address"), chip);
		refuse_unless(problems, chip->has_address_and_crc, node_get(map, "crc"), chip);
	}
	if (bus->speed_hz == 0)
		bus->speed_hz = chip->default_speed_hz[bus->type];
	else if (bus->speed_hz > chip->max_speed_hz[bus->type])
		node_problem(problems, node_get(map, "speed_hz"),
			     "speed_hz %u is too fast for the %s on %s; write at most %u", bus->speed_hz, chip->name,
			     bus_type_names[bus->type], chip->max_speed_hz[bus->type]);
}

/* Some choices are figures, such as "1.0", which people also write as 1. */
static bool read_choice(struct problems *problems, const struct node *node, const char *const *choices, unsigned *ret)
{
	double given, offered;

	if (node && node->text && text_to_number(node->text, &given)) {
		for (unsigned i = 0; choices[i]; i++) {
			if (text_to_number(choices[i], &offered) && offered == given) {
				*ret = i;
				return true;
			}
		}
	}
	return value_choice(problems, node, choices, ret);
}

static void read_options(struct problems *problems, const struct node *map, struct chain_config *chain)
{
	struct key keys[CHAIN_MAX_OPTIONS];
	struct section section = chip_options_section(chain->chip, keys);

	section_read(problems, map, &section, chain);
	for (size_t i = 0; i < section.n_keys; i++) {
		const struct key *key = &keys[i];
		const struct node *node = node_get(map, key->name);
		double *value = &chain->options[i];
		unsigned choice;
		bool flag;

		*value = key->fallback;
		if (key->type == KEY_BOOL && value_bool(problems, node, &flag))
			*value = flag;
		else if (key->type == KEY_CHOICE && read_choice(problems, node, key->choices, &choice))
			*value = choice;
		else if (key->type == KEY_INTEGER)
			value_whole_number(problems, node, key->min, key->max, value);
		else if (key->type == KEY_NUMBER)
			value_number(problems, node, key->min, key->max, value);
	}
}

void chain_read(struct loader *loader, const struct node *map, struct string_config *string, struct chain_config *chain)
{
	struct problems *problems = loader->problems;

	section_read(problems, map, &chain_section, chain);
	check_bus_settings(problems, node_get(map, "bus"), &chain->bus);

	const struct afe_chip *chip = chain->chip = read_chip(problems, node_get(map, "afe"));

	modules_read(loader, map, string, chain);
	if (!chip)
		return;

	read_options(problems, node_get(map, "options"), chain);
	refuse_unless(problems, chip->has_shutdown_pin, node_get(map, "shutdown"), chip);
	refuse_unless(problems, chip->has_reset_pin, node_get(map, "reset"), chip);
	if (chain->bus.type == BUS_TYPE_COUNT)
		return;

	unsigned most = chip->max_modules[chain->bus.type];

	fit_bus_to_chip(problems, node_get(map, "bus"), chip, &chain->bus);
	if (most > 0 && chain->n_modules > most)
		node_problem(problems, node_get(map, "modules"),
			     "%zu modules, but a chain of %s on %s has at most %u; put the others on another chain",
			     chain->n_modules, chip->name, bus_type_names[chain->bus.type], most);
}

static const struct node *place_of(const struct node *root, const struct node *chain, const char *key)
{
	if (!key)
		return chain;

	const struct node *option = node_get(node_get(chain, "options"), key);
	const struct node *in_chain = node_nearest(chain, key), *in_file = node_nearest(root, key);

	if (option)
		return option;
	return in_chain == chain && in_file != root ? in_file : in_chain;
}

struct chain_warnings {
	struct afe_warnings sink;
	struct loader *loader;
	const struct node *map;
};

PRINTF_LIKE(3, 4) static void add_warning(struct afe_warnings *sink, const char *key, const char *format, ...)
{
	const struct chain_warnings *self = CONTAINER_OF(sink, struct chain_warnings, sink);
	char text[WARNING_TEXT_SIZE];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	loader_warn(self->loader, place_of(self->loader->root, self->map, key), "%s", text);
}

static void check_chain(struct loader *loader, const struct node *map, const struct string_config *string,
			const struct chain_config *chain)
{
	struct chain_warnings warnings = { { add_warning }, loader, map };
	struct error error = { "" };
	const char *key = NULL;

	if (chain->chip->check && chain->chip->check(loader->config, string, chain, &key, &error) < 0)
		node_problem(loader->problems, place_of(loader->root, map, key), "%s", error.text);
	else if (chain->chip->warn)
		chain->chip->warn(loader->config, string, chain, &warnings.sink);
}

void chains_check(struct loader *loader)
{
	const struct string_config *string = loader->config->strings;

	for (EACH_CHILD(string_map, node_get(loader->root, "strings"))) {
		const struct chain_config *chain = string->chains;

		for (EACH_CHILD(map, node_get(string_map, "chains")))
			check_chain(loader, map, string, chain++);
		string++;
	}
}
