#include <stdio.h>
#include <stdlib.h>

#include "suite.h"

static void make_string(struct string_config *string, size_t number, size_t n_modules)
{
	*string = (struct string_config){
		.n_chains = 1,
		.chains = calloc(1, sizeof(*string->chains)),
		.n_modules = n_modules,
		.n_cells = 14 * n_modules,
		.n_temperatures = 2 * n_modules,
		.n_aux = n_modules,
	};
	snprintf(string->name, sizeof(string->name), "s%zu", number);
	string->chains->n_modules = n_modules;
	string->chains->modules = calloc(n_modules, sizeof(struct module_config));
	for (size_t i = 0; i < n_modules; i++) {
		struct module_config *module = &string->chains->modules[i];

		*module = (struct module_config){
			.n_cells = 14,
			.n_temperatures = 2,
			.n_aux = 1,
			.aux[0].type = AUX_TEMPERATURE,
			.first_cell = 14 * i,
			.first_temperature = 2 * i,
			.first_aux = i,
		};
		snprintf(module->aux[0].name, sizeof(module->aux[0].name), "board_%zu", i + 1);
	}
}

struct config *make_pack(size_t n_strings, size_t n_modules)
{
	struct config *config = malloc(sizeof(*config));

	*config = (struct config){
		.name = "garage",
		.n_strings = n_strings,
		.strings = calloc(n_strings, sizeof(*config->strings)),
		.mqtt = { .enabled = true, .topic_prefix = "bmsd", .period_ms = 1000, .cells_period_ms = 1000 },
		.home_assistant = { .enabled = true, .discovery_prefix = "homeassistant", .expire_after_s = 60 },
	};
	for (size_t i = 0; i < n_strings; i++)
		make_string(&config->strings[i], i + 1, n_modules);
	return config;
}

void free_pack(struct config *config)
{
	for (size_t i = 0; i < config->n_strings; i++) {
		free(config->strings[i].chains->modules);
		free(config->strings[i].chains);
	}
	free(config->strings);
	free(config);
}

int main(void)
{
	return run_json_tests() + run_payload_tests() + run_command_tests() + run_queue_tests() + run_discovery_tests();
}
