/* The subcommands that need no daemon: check, schema and reference. */
#include <string.h>
#include <sysexits.h>

#include "bmsd/config_load.h"
#include "bmsd/fault.h"
#include "bmsd/json.h"
#include "bmsd/text.h"
#include "bmsd/values.h"
#include "ctl/arguments.h"
#include "ctl/output.h"

extern const struct ctl_command check_command, schema_command, reference_command;

struct totals {
	size_t modules, cells, sensors;
};

static struct totals count_parts(const struct config *config)
{
	struct totals totals = { 0 };

	for (size_t i = 0; i < config->n_strings; i++) {
		totals.modules += config->strings[i].n_modules;
		totals.cells += config->strings[i].n_cells;
		totals.sensors += config->strings[i].n_temperatures;
	}
	return totals;
}

static void print_count(size_t count, const char *noun, const char *after)
{
	printf("%zu %s%s%s", count, noun, count == 1 ? "" : "s", after);
}

static void print_verdict(const char *path, const struct config *config)
{
	struct totals totals = count_parts(config);

	if (config->warnings)
		fputs(config->warnings, stderr);
	printf("%s is valid. Pack %s: ", path, config->name);
	print_count(config->n_strings, "string", ", ");
	print_count(totals.modules, "module", ", ");
	print_count(totals.cells, "cell", ", ");
	print_count(totals.sensors, "temperature sensor", ".\n");
}

/* Takes `lines` apart. */
static void json_lines(struct json *json, const char *key, char *lines)
{
	json_open(json, key, '[');
	for (const char *line; (line = strsep(&lines, "\n"));)
		if (line[0])
			json_string(json, NULL, line);
	json_close(json, ']');
}

static void print_verdict_json(const struct config *config, char *problems)
{
	struct json json = { 0 };

	json_open(&json, NULL, '{');
	json_bool(&json, "ok", config);
	if (config) {
		struct totals totals = count_parts(config);

		json_string(&json, "name", config->name);
		json_unsigned(&json, "strings", config->n_strings);
		json_unsigned(&json, "modules", totals.modules);
		json_unsigned(&json, "cells", totals.cells);
		json_unsigned(&json, "sensors", totals.sensors);
	}
	json_lines(&json, "problems", problems);
	json_lines(&json, "warnings", config ? config->warnings : NULL);
	json_close(&json, '}');

	CLEANUP(text_free) char *text = json_finish(&json);

	puts(text ? text : "null");
}

static int run_check(const struct ctl_options *options, int argc, char **argv)
{
	CLEANUP(text_free) char *problems = NULL;
	struct config *config = NULL;
	struct arguments arguments;
	int status = arguments_parse(&(struct syntax){ &check_command, 0, 1, 1 }, argc, argv, &arguments);

	if (status)
		return status;

	const char *path = arguments.words[0];
	int r = config_load(path, &config, &problems);

	if (r < 0 && !problems)
		return complain(EX_CONFIG, "%s: %s", path, strerror(-r));
	if (options->json)
		print_verdict_json(config, problems);
	else if (r < 0)
		fputs(problems, stderr);
	else
		print_verdict(path, config);
	config_free(config);
	return r < 0 ? EX_CONFIG : EX_OK;
}

static int run_schema(const struct ctl_options *options UNUSED, int argc, char **argv)
{
	struct arguments arguments;
	int status = arguments_parse(&(struct syntax){ &schema_command }, argc, argv, &arguments);

	if (status == 0)
		config_write_schema(stdout);
	return status;
}

static int run_reference(const struct ctl_options *options UNUSED, int argc, char **argv)
{
	struct arguments arguments;
	int status = arguments_parse(&(struct syntax){ &reference_command, 0, 1, 1 }, argc, argv, &arguments);

	if (status)
		return status;
	if (strcmp(arguments.words[0], "configuration") == 0)
		config_write_reference(stdout);
	else if (strcmp(arguments.words[0], "faults") == 0)
		fault_write_reference(stdout);
	else if (strcmp(arguments.words[0], "values") == 0)
		values_write_reference(stdout);
	else
		return complain(EX_USAGE, "the reference pages are %s", reference_command.arguments);
	return EX_OK;
}

const struct ctl_command check_command = { "check", "FILE", "Check a configuration file; needs no daemon", run_check };
const struct ctl_command schema_command = { "schema", "", "Print the configuration's JSON Schema, for editors",
					    run_schema };
const struct ctl_command reference_command = { "reference", "configuration|faults|values", NULL, run_reference };
