#include "bmsd/config_load.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "config/sections.h"

/* Each of these returns the key that differs, or NULL. `path` is room for it. */

static const char *table_difference(const struct section *section, const void *a, const void *b, char *path)
{
	return section_differs(section, a, b, false, path, KEY_PATH_SIZE) ? path : NULL;
}

static bool thermistors_differ(const struct thermistor_config *a, const struct thermistor_config *b)
{
	char path[KEY_PATH_SIZE];

	return a && b ? table_difference(&thermistor_section, a, b, path) != NULL : a != b;
}

static const char *module_difference(const struct module_config *a, const struct module_config *b, char *path)
{
	if (a->n_cells != b->n_cells)
		return "cells";
	if (a->bus_bars != b->bus_bars)
		return "bus_bars";
	if (a->channels != b->channels)
		return "channels";
	if (a->n_temperatures != b->n_temperatures)
		return "temperatures";
	if (a->n_aux != b->n_aux)
		return "aux";

	for (size_t i = 0; i < a->n_temperatures; i++) {
		if (a->temperatures[i].input != b->temperatures[i].input)
			return "temperatures.input";
		if (thermistors_differ(a->temperatures[i].thermistor, b->temperatures[i].thermistor))
			return "temperatures.thermistor";
	}
	for (size_t i = 0; i < a->n_aux; i++) {
		const struct aux_config *x = &a->aux[i], *y = &b->aux[i];

		if (strcmp(x->name, y->name) != 0 || x->pin != y->pin ||
		    thermistors_differ(x->thermistor, y->thermistor) || table_difference(&aux_section, x, y, path))
			return "aux";
	}
	return NULL;
}

static const char *chain_difference(const struct chain_config *a, const struct chain_config *b, char *path)
{
	if (a->chip != b->chip)
		return "afe";
	if (a->n_modules != b->n_modules)
		return "modules";

	for (size_t i = 0; i < a->chip->n_options; i++) {
		if (values_differ(a->options[i], b->options[i])) {
			snprintf(path, KEY_PATH_SIZE, "options.%s", a->chip->options[i].key);
			return path;
		}
	}
	return table_difference(&chain_section, a, b, path);
}

static const char *string_difference(const struct string_config *a, const struct string_config *b, char *path)
{
	if (a->n_chains != b->n_chains)
		return "chains";
	if (table_difference(&string_section, a, b, path))
		return path;
	if (a->current.chain != b->current.chain || a->current.module != b->current.module)
		return "current.module";
	return a->switching.chain != b->switching.chain ? "switch.chain" : NULL;
}

static int refuse(struct error *error, const char *key)
{
	return error_set(error, -EINVAL, "%s has changed", key);
}

static int check_string(const struct string_config *a, const struct string_config *b, struct error *error)
{
	char path[KEY_PATH_SIZE];
	const char *key = string_difference(a, b, path);

	if (key)
		return refuse(error, key);

	for (size_t c = 0; c < a->n_chains; c++) {
		const struct chain_config *x = &a->chains[c], *y = &b->chains[c];

		key = chain_difference(x, y, path);
		if (key)
			return error_prefix(error, refuse(error, key), "chain %zu", c + 1);
		for (size_t m = 0; m < x->n_modules; m++) {
			key = module_difference(&x->modules[m], &y->modules[m], path);
			if (key)
				return error_prefix(error, refuse(error, key), "module %zu", x->first_module + m + 1);
		}
	}
	return 0;
}

static int check_all(const struct config *running, const struct config *next, struct error *error)
{
	char path[KEY_PATH_SIZE];

	if (section_differs(&root_section, running, next, true, path, sizeof(path)))
		return refuse(error, path);
	/* The loader zeroes a profile before it fills it, so equal files give equal bytes. */
	if (memcmp((const char *)&running->cell.profile, (const char *)&next->cell.profile,
		   sizeof(next->cell.profile)) != 0)
		return refuse(error, "cell.profile");
	if (running->n_strings != next->n_strings)
		return refuse(error, "the number of strings");

	for (size_t i = 0; i < running->n_strings; i++) {
		int r = check_string(&running->strings[i], &next->strings[i], error);

		if (r < 0)
			return error_prefix(error, r, "string %s", running->strings[i].name);
	}
	return 0;
}

int config_check_reload(const struct config *running, const struct config *next, struct error *error)
{
	struct error difference;

	if (check_all(running, next, &difference) >= 0)
		return 0;
	return error_set(error, -EINVAL, "%s, which takes a restart; change it back to reload the rest",
			 difference.text);
}

/* `string` with all that is no hardware as in `model`. */
static struct string_config run_like(struct string_config string, const struct string_config *model)
{
	struct switch_config switching = model->switching;

	switching.type = string.switching.type;
	switching.chain = string.switching.chain;
	memcpy(switching.contactors, string.switching.contactors, sizeof(switching.contactors));
	string.switching = switching;
	string.auto_connect = model->auto_connect;
	return string;
}

int config_check_same_hardware(const struct config *running, const struct config *next, struct error *error)
{
	struct string_config strings[PACK_MAX_STRINGS];
	struct config hardware;

	memcpy(&hardware, next, sizeof(hardware));
	hardware.scan_period_ms = running->scan_period_ms;
	hardware.strings = strings;
	for (size_t i = 0; i < MIN(running->n_strings, next->n_strings); i++)
		strings[i] = run_like(next->strings[i], &running->strings[i]);
	return check_all(running, &hardware, error);
}
