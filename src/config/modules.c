/* A module's cells and pins. Where the chip is unknown (NULL), what does not depend on it is still checked. */
#include <string.h>
#include <strings.h>

#include "bmsd/text.h"
#include "config/loader.h"

#define PIN_NAMES_SIZE 64

/* One entry of `modules`, which may stand for several. */
struct entry {
	struct loader *loader;
	const struct afe_chip *chip;
	const struct node *map;
	struct module_config module;
	uint16_t used_pins, used_temperature_pins;
};

static bool read_channels(struct entry *entry, const char *name, uint16_t *ret)
{
	struct problems *problems = entry->loader->problems;
	const struct node *list = loader_list(entry->loader, entry->map, &module_section, name);
	unsigned highest = entry->chip ? entry->chip->max_cells : MODULE_MAX_CELLS;
	size_t before = problems->count;
	unsigned channel;

	for (EACH_CHILD(item, list)) {
		if (!value_integer(problems, item, 1, highest, &channel))
			continue;
		if (*ret >= BIT(channel - 1))
			node_problem(problems, item, "channel %u is out of order; write each once, rising", channel);
		*ret |= BIT(channel - 1);
	}
	return list ? problems->count == before : !node_get(entry->map, name);
}

static bool read_cell_count(struct entry *entry)
{
	const struct afe_chip *chip = entry->chip;
	const struct node *node = node_get(entry->map, "cells");
	unsigned n_cells;

	if (!value_integer(entry->loader->problems, node, 0, UINT16_MAX, &n_cells) || !chip)
		return false;
	if ((n_cells < chip->min_cells || n_cells > chip->max_cells) && !(n_cells == 0 && chip->may_have_no_cells))
		return node_problem(entry->loader->problems, node, "the %s cannot watch %u cells; write %u to %u%s",
				    chip->name, n_cells, chip->min_cells, chip->max_cells,
				    chip->may_have_no_cells ? ", or 0" : "");
	entry->module.n_cells = n_cells;
	return true;
}

static void read_cells(struct entry *entry)
{
	struct problems *problems = entry->loader->problems;
	const struct node *channels = node_get(entry->map, "channels"), *bus_bars = node_get(entry->map, "bus_bars");
	const struct afe_chip *chip = entry->chip;
	struct module_config *module = &entry->module;
	bool valid = read_cell_count(entry);

	valid &= read_channels(entry, "channels", &module->channels);
	valid &= read_channels(entry, "bus_bars", &module->bus_bars);
	if (!valid)
		return;

	unsigned n_used = (unsigned)module->n_cells + (unsigned)__builtin_popcount(module->bus_bars);

	if (!channels && module->n_cells > 0 && n_used <= chip->max_cells)
		module->channels = chip->default_channels(n_used) & ~module->bus_bars;

	size_t n_channels = (size_t)__builtin_popcount(module->channels);

	if (module->bus_bars && !chip->has_bus_bars)
		node_problem(problems, bus_bars, "the %s cannot measure bus bars; remove bus_bars", chip->name);
	else if (module->channels & module->bus_bars)
		node_problem(problems, bus_bars, "channel %d is both a cell and a bus bar; remove it from one list",
			     __builtin_ctz(module->channels & module->bus_bars) + 1);
	else if (n_channels != module->n_cells && channels)
		node_problem(problems, channels, "%zu channels for %zu cells; list one for each cell", n_channels,
			     module->n_cells);
	else if (n_channels != module->n_cells)
		node_problem(problems, bus_bars,
			     "these bus bars do not lie among %zu cells on the usual channels; correct them, or add "
			     "channels",
			     module->n_cells);
}

static void claim_pin(struct entry *entry, const struct node *node, unsigned pin, uint16_t offered, enum aux_type use)
{
	bool apart = use == AUX_TEMPERATURE && entry->chip->temperature_pins_apart;
	uint16_t *used = apart ? &entry->used_temperature_pins : &entry->used_pins;
	char pins[PIN_NAMES_SIZE] = "";

	for (unsigned i = 0; offered >> i; i++)
		if (offered & BIT(i))
			text_append(pins, sizeof(pins), "%s%u", pins[0] ? ", " : "", i);

	if (!offered)
		node_problem(entry->loader->problems, node, "the %s has no %s pins; remove this entry",
			     entry->chip->name, aux_type_names[use]);
	else if (!(offered & BIT(pin)))
		node_problem(entry->loader->problems, node, "the %s has no %s pin %u; write one of %s",
			     entry->chip->name, aux_type_names[use], pin, pins);
	else if (*used & BIT(pin))
		node_problem(entry->loader->problems, node, "pin %u is used twice in this module; choose another", pin);
	*used |= BIT(pin);
}

static void read_temperatures(struct entry *entry)
{
	const struct node *list = loader_list(entry->loader, entry->map, &module_section, "temperatures");

	for (EACH_CHILD(map, list)) {
		struct temperature_config *sensor = &entry->module.temperatures[entry->module.n_temperatures++];

		section_read(entry->loader->problems, map, &temperature_section, sensor);
		sensor->thermistor = thermistor_find(entry->loader, node_get(map, "thermistor"));
		if (loader_integer(entry->loader, map, &temperature_section, "input", &sensor->input) && entry->chip)
			claim_pin(entry, node_get(map, "input"), sensor->input, entry->chip->temperature_pins,
				  AUX_TEMPERATURE);
	}
}

static void read_aux(struct entry *entry)
{
	const struct node *list = loader_list(entry->loader, entry->map, &module_section, "aux");

	for (EACH_CHILD(map, list)) {
		struct aux_config *aux = &entry->module.aux[entry->module.n_aux++];

		section_read(entry->loader->problems, map, &aux_section, aux);
		value_name(entry->loader->problems, node_get(map, "name"), aux->name, NAME_SIZE);
		if (aux->type == AUX_TEMPERATURE)
			aux->thermistor = thermistor_find(entry->loader, node_get(map, "thermistor"));
		if (loader_integer(entry->loader, map, &aux_section, "pin", &aux->pin) && entry->chip &&
		    aux->type != AUX_TYPE_COUNT)
			claim_pin(entry, node_get(map, "pin"), aux->pin, entry->chip->aux_pins[aux->type], aux->type);
	}
}

/* Compares with the pins that come before it in the string; its own module has been appended. */
static void check_unique(struct problems *problems, const struct node *map, const struct string_config *string,
			 const struct aux_config *aux)
{
	for (const struct chain_config *chain = string->chains; chain < string->chains + string->n_chains; chain++) {
		for (size_t m = 0; m < chain->n_modules; m++) {
			for (size_t i = 0; i < chain->modules[m].n_aux; i++) {
				const struct aux_config *other = &chain->modules[m].aux[i];

				if (other == aux)
					return;
				if (aux->name[0] && strcasecmp(other->name, aux->name) == 0) {
					node_problem(problems, node_get(map, "name"),
						     "another pin of the string is called '%s' too; rename one",
						     aux->name);
					return;
				}
				if (aux->role != AUX_ROLE_NONE && other->role == aux->role) {
					node_problem(problems, node_get(map, "role"),
						     "'%s' is the string's %s already; give the role to one pin",
						     other->name, aux_role_names[aux->role]);
					return;
				}
			}
		}
	}
}

static void append(const struct entry *entry, bool numbered, struct string_config *string, struct chain_config *chain)
{
	struct module_config *module = &chain->modules[chain->n_modules++];

	*module = entry->module;
	module->first_cell = string->n_cells;
	module->first_temperature = string->n_temperatures;
	module->first_aux = string->n_aux;
	string->n_modules++;
	string->n_cells += module->n_cells;
	string->n_temperatures += module->n_temperatures;
	string->n_aux += module->n_aux;

	for (size_t i = 0; i < module->n_aux; i++) {
		struct aux_config *aux = &module->aux[i];

		if (numbered && aux->name[0])
			text_append(aux->name, sizeof(aux->name), "_%zu", string->n_modules);
		check_unique(entry->loader->problems, node_item(node_get(entry->map, "aux"), i), string, aux);
	}
}

static unsigned count_of(struct loader *loader, const struct node *map)
{
	unsigned count = 1;

	loader_integer(loader, map, &module_section, "count", &count);
	return count;
}

void modules_read(struct loader *loader, const struct node *chain_map, struct string_config *string,
		  struct chain_config *chain)
{
	const struct node *list = loader_list(loader, chain_map, &chain_section, "modules");
	size_t total = 0;

	for (EACH_CHILD(map, list))
		total += count_of(loader, map);
	if (total > CHAIN_MAX_MODULES)
		node_problem(loader->problems, list,
			     "%zu modules, but no chain has more than %d; put the others on another", total,
			     CHAIN_MAX_MODULES);
	else if (total > 0)
		chain->modules = problems_allocate(loader->problems, total, sizeof(*chain->modules));

	chain->first_module = string->n_modules;
	for (EACH_CHILD(map, list)) {
		struct entry entry = { loader, chain->chip, map };
		unsigned count = count_of(loader, map);

		section_read(loader->problems, map, &module_section, &entry.module);
		read_cells(&entry);
		read_temperatures(&entry);
		read_aux(&entry);
		for (unsigned i = 0; i < count && chain->modules; i++)
			append(&entry, count > 1, string, chain);
	}
}
