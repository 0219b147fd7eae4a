#include "virtual_pack.h"

#include <stdarg.h>
#include <stdlib.h>

#include "bmsd/config_load.h"
#include "bmsd/schedule.h"

#define START_US (1000 * US_PER_S)

void die(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vfprintf(stderr, format, arguments);
	va_end(arguments);
	fputc('\n', stderr);
	exit(EXIT_FAILURE);
}

void virtual_pack_load(struct virtual_pack *pack, const char *path)
{
	struct error error = { "" };
	char *problems = NULL;

	if (config_load(path, &pack->config, &problems) < 0)
		die("%s", problems ? problems : "out of memory");
	if (sim_new(pack->config, NULL, START_US, &pack->sim, &error) < 0)
		die("%s", error.text);

	for (size_t string = 0; string < pack->config->n_strings; string++)
		for (size_t i = 0; i < pack->config->strings[string].n_chains; i++)
			pack->chains[pack->n_chains++] =
				(struct virtual_chain){ string, i, sim_chain_clock(pack->sim, string, i) };
}

void virtual_pack_start_drivers(struct virtual_pack *pack, struct platform *platform)
{
	for (struct virtual_chain *chain = pack->chains; chain < pack->chains + pack->n_chains; chain++) {
		size_t n_modules = pack->config->strings[chain->string].chains[chain->index].n_modules;

		chain->scan = calloc(1, chain_scan_size(n_modules));
		if (!chain->scan || afe_chain_new(pack->config, chain->string, chain->index, platform, chain->clock,
						  &chain->driver) < 0)
			die("out of memory");
	}
}

uint64_t virtual_pack_tick(struct virtual_pack *pack)
{
	uint64_t period_us = schedule_period_us(pack->config), free_us = START_US;

	for (size_t i = 0; i < pack->n_chains; i++) {
		uint64_t own_us = clock_now_us(pack->chains[i].clock);

		free_us = MAX(free_us, own_us);
	}
	sim_advance(pack->sim, START_US + ((free_us - START_US) / period_us + 1) * period_us);
	return sim_now_us(pack->sim);
}

void virtual_pack_require_sound(const struct chain_scan *scan)
{
	if (scan->problem[0])
		die("a scan failed: %s", scan->problem);
	for (size_t i = 0; i < scan->n_modules; i++)
		if (!scan->modules[i].fresh || scan->modules[i].alarms)
			die("module %zu is not sound: %s", i + 1, scan->modules[i].alarm_text);
}

void virtual_pack_release(struct virtual_pack *pack)
{
	const char *rule;

	for (size_t i = 0; i < pack->n_chains; i++) {
		afe_chain_free(pack->chains[i].driver);
		free(pack->chains[i].scan);
	}
	if (sim_violations(pack->sim, &rule) > 0)
		die("a rule of the data sheet was broken: %s", rule);
	sim_free(pack->sim);
	config_free(pack->config);
}
