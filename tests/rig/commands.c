/* The rig's own commands. Anything else is for the simulator. */
#include <cJSON.h>
#include <stdio.h>
#include <string.h>

#include "bmsd/sim_truth.h"
#include "rig.h"

static void add_switches(cJSON *object, const char *key, const bool states[CONTACTOR_COUNT])
{
	static const char *const names[CONTACTOR_COUNT] = {
		[CONTACTOR_NEGATIVE] = "negative",   [CONTACTOR_PRECHARGE] = "precharge",
		[CONTACTOR_POSITIVE] = "positive",   [CONTACTOR_CHARGE] = "charge",
		[CONTACTOR_DISCHARGE] = "discharge",
	};
	cJSON *list = cJSON_AddArrayToObject(object, key);

	for (size_t i = 0; i < CONTACTOR_COUNT; i++)
		if (states[i])
			cJSON_AddItemToArray(list, cJSON_CreateString(names[i]));
}

static cJSON *describe_string(struct rig *rig, size_t index)
{
	struct sim_string_truth truth = sim_string_truth(rig->sim, index);
	cJSON *object = cJSON_CreateObject();
	cJSON *voltages = cJSON_AddArrayToObject(object, "cells_v");
	cJSON *bleeding = cJSON_AddArrayToObject(object, "bleeding");
	unsigned closings = 0;

	for (size_t i = 0; i < rig->config->strings[index].n_cells; i++) {
		struct sim_cell_truth cell = sim_cell_truth(rig->sim, index, i);

		cJSON_AddItemToArray(voltages, cJSON_CreateNumber(cell.voltage_v));
		if (cell.bleeding)
			cJSON_AddItemToArray(bleeding, cJSON_CreateNumber((double)i + 1));
	}
	for (size_t i = 0; i < CONTACTOR_COUNT; i++)
		closings += truth.closings[i];

	add_switches(object, "driven", truth.coil);
	add_switches(object, "closed", truth.closed);
	cJSON_AddNumberToObject(object, "closings", closings);
	cJSON_AddBoolToObject(object, "can_charge", truth.can_charge);
	cJSON_AddBoolToObject(object, "can_discharge", truth.can_discharge);
	cJSON_AddNumberToObject(object, "voltage_v", truth.voltage_v);
	cJSON_AddNumberToObject(object, "current_a", truth.current_a);
	return object;
}

static void add_line(cJSON *lines, const struct line *line)
{
	const struct gpio_config *config = line->config;
	int high = line_level(line);
	char key[PATH_SIZE];
	cJSON *object;

	if (config->line_name[0])
		snprintf(key, sizeof(key), "%s:%s", config->chip, config->line_name);
	else
		snprintf(key, sizeof(key), "%s:%u", config->chip, config->line);

	object = cJSON_AddObjectToObject(lines, key);
	cJSON_AddBoolToObject(object, "held", line->owner != NULL);
	cJSON_AddItemToObject(object, "high", high < 0 ? cJSON_CreateNull() : cJSON_CreateBool(high));
	cJSON_AddNumberToObject(object, "changes", line->n_changes);
}

static int describe_rig(struct rig *rig, char **output)
{
	cJSON *root = cJSON_CreateObject();
	cJSON *strings = cJSON_AddArrayToObject(root, "strings");
	cJSON *lines = cJSON_AddObjectToObject(root, "lines");
	cJSON *devices = cJSON_AddObjectToObject(root, "devices");
	const char *first;

	for (size_t i = 0; i < rig->config->n_strings; i++)
		cJSON_AddItemToArray(strings, describe_string(rig, i));

	pthread_mutex_lock(&rig->lock);
	for (size_t i = 0; i < rig->n_lines; i++)
		add_line(lines, &rig->lines[i]);
	pthread_mutex_unlock(&rig->lock);

	for (const struct node *node = rig->nodes; node < rig->nodes + rig->n_nodes; node++) {
		cJSON *object = cJSON_AddObjectToObject(devices, node->name);

		cJSON_AddNumberToObject(object, "calls", node->n_calls);
		cJSON_AddNumberToObject(object, "interrupted", node->n_interrupted);
	}

	cJSON_AddNumberToObject(root, "violations", sim_violations(rig->sim, &first));
	cJSON_AddItemToObject(root, "first_violation", first ? cJSON_CreateString(first) : cJSON_CreateNull());
	*output = cJSON_PrintUnformatted(root);
	cJSON_Delete(root);
	return *output ? 0 : -ENOMEM;
}

int run_command(struct rig *rig, const char *text, char **output, struct error *error)
{
	if (strcmp(text, "state") == 0)
		return describe_rig(rig, output);
	if (starts_with(text, "plug "))
		return node_plug(rig, text + strlen("plug "), true, error);
	if (starts_with(text, "unplug "))
		return node_plug(rig, text + strlen("unplug "), false, error);
	return sim_command(rig->sim, text, output, error);
}
