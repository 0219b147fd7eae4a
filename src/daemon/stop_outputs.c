/* Opens the switches after the daemon has died, since a released GPIO line may keep its level. */
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sysexits.h>
#include <unistd.h>

#include "bmsd/bus_linux.h"
#include "bmsd/config_load.h"
#include "bmsd/log.h"
#include "daemon/daemon.h"

/* After an upgrade a new program reads the old daemon's note. A coil is a row: inverted, line, chip and line name. */
#define NOTE_HEAD "bmsd coils 1\n"
#define NOTE_END "end\n"
#define NOTE_ROW_SIZE 256

/* The coils of the running daemon, for the case that its file has been changed or spoilt since it started. */
static bool note_path(char path[PATH_MAX])
{
	const char *directory = getenv("RUNTIME_DIRECTORY");

	return directory && snprintf(path, PATH_MAX, "%s/coils", directory) < PATH_MAX;
}

static FILE *open_note(const char *mode)
{
	char path[PATH_MAX];

	return note_path(path) ? fopen(path, mode) : NULL;
}

/* The directory outlasts the daemon, and the next one may have other coils. */
static void remove_note(void)
{
	char path[PATH_MAX];

	if (note_path(path))
		unlink(path);
}

void outputs_note(const struct config *config)
{
	FILE *note = open_note("we");

	if (!note)
		return;

	fputs(NOTE_HEAD, note);
	for (size_t i = 0; i < config->n_strings; i++) {
		for (size_t contactor = CONTACTOR_COUNT; contactor-- > 0;) {
			const struct gpio_config *coil = &config->strings[i].switching.contactors[contactor].coil;

			if (coil->present)
				fprintf(note, "%d\t%u\t%s\t%s\n", coil->active_low, coil->line, coil->chip,
					coil->line_name);
		}
	}
	fputs(NOTE_END, note);
	fclose(note);
}

static bool open_coil(const struct gpio_config *coil)
{
	struct platform *platform = linux_platform();
	struct gpio_port *port = NULL;
	struct error error;

	if (coil->present && platform->open_gpio(platform, coil, GPIO_OUTPUT_FALSE, &port, &error) < 0) {
		log_message(LOG_ERR, "Cannot open a contactor: %s", error.text);
		return false;
	}
	PORT_CLOSE(port);
	return true;
}

static bool parse_coil(char *row, struct gpio_config *coil)
{
	const char *inverted = strsep(&row, "\t"), *line = strsep(&row, "\t"), *chip = strsep(&row, "\t");
	const char *line_name = strsep(&row, "\n");

	if (!row)
		return false;

	*coil = (struct gpio_config){ .present = true,
				      .active_low = inverted[0] == '1',
				      .line = (unsigned)strtoul(line, NULL, 10) };
	snprintf(coil->chip, sizeof(coil->chip), "%s", chip);
	snprintf(coil->line_name, sizeof(coil->line_name), "%s", line_name);
	return true;
}

/* Returns whether there is a note in this format, and all of it. A coil that fails to open clears *all. */
static bool open_noted_coils(bool *all)
{
	FILE *note = open_note("re");
	char row[NOTE_ROW_SIZE];
	struct gpio_config coil;
	bool whole = false;

	if (!note)
		return false;

	bool readable = fgets(row, sizeof(row), note) && strcmp(row, NOTE_HEAD) == 0;

	while (readable && fgets(row, sizeof(row), note)) {
		whole = strcmp(row, NOTE_END) == 0;
		readable = !whole && parse_coil(row, &coil);
		if (readable)
			*all &= open_coil(&coil);
	}
	fclose(note);
	return whole;
}

/* Taking a chain over turns its MOSFETs off and ends all bleeding, also that of a test which no timer would end. */
static bool calm_chain(const struct config *config, size_t string, size_t index)
{
	size_t n_modules = config->strings[string].chains[index].n_modules;
	struct chain_scan *scan = calloc(1, chain_scan_size(n_modules));
	struct afe_chain *chain = NULL;
	bool done = false;

	if (scan && afe_chain_new(config, string, index, linux_platform(), linux_clock(), &chain) >= 0) {
		afe_chain_scan(chain, &(struct chain_demand){ 0 }, scan);
		done = scan->modules[n_modules - 1].fresh;
		if (!done)
			log_message(LOG_ERR, "Cannot turn off MOSFETs and balancing in string %s: %s",
				    config->strings[string].name, scan->problem);
	}
	afe_chain_free(chain);
	free(scan);
	return done;
}

static bool calm_chains(const struct config *config, bool those_with_fets)
{
	bool all = true;

	for (size_t i = 0; i < config->n_strings; i++) {
		const struct switch_config *switching = &config->strings[i].switching;

		for (size_t chain = 0; chain < config->strings[i].n_chains; chain++)
			if ((switching->type == SWITCH_AFE_FETS && switching->chain == chain) == those_with_fets)
				all &= calm_chain(config, i, chain);
	}
	return all;
}

/* As systemd tells ExecStopPost=. The daemon has then left each chain as it should stay, asleep or balancing alone. */
static bool stopped_in_order(void)
{
	const char *result = getenv("SERVICE_RESULT");

	return result && strcmp(result, "success") == 0;
}

int outputs_open(const char *config_path)
{
	bool all = true;
	bool noted = open_noted_coils(&all);
	struct config *config = NULL;
	char *problems = NULL;

	remove_note();
	if (config_load(config_path, &config, &problems) < 0) {
		fputs(problems ? problems : "", stderr);
		free(problems);
		return EX_CONFIG;
	}

	for (size_t i = 0; i < config->n_strings && !noted; i++)
		for (size_t contactor = CONTACTOR_COUNT; contactor-- > 0;)
			all &= open_coil(&config->strings[i].switching.contactors[contactor].coil);
	all &= calm_chains(config, true);
	if (!stopped_in_order())
		all &= calm_chains(config, false);
	config_free(config);
	return all ? EX_OK : EXIT_FAILURE;
}
