/* bmsctl status and bmsctl faults. */
#include <string.h>
#include <sysexits.h>

#include "ctl/arguments.h"
#include "ctl/client.h"
#include "ctl/output.h"

#define LABEL "  %-19s"
#define LABEL_WIDTH 21
#define SHOW(object, key, decimals, unit) quantity(member_number(object, key), decimals, unit).text

extern const struct ctl_command status_command, faults_command;

static void print_faults(const cJSON *faults)
{
	const cJSON *fault;

	if (cJSON_GetArraySize(faults) == 0)
		puts("No faults.");
	cJSON_ArrayForEach(fault, faults)
	{
		printf("%s: %s%s\n    ", strcmp(member_text(fault, "level"), "trip") == 0 ? "TRIP" : "Warning",
		       member_text(fault, "code"), member_flag(fault, "latched") ? " (latched)" : "");
		print_wrapped(member_text(fault, "message"), 4);
	}
}

static void print_duration(const char *label, double seconds)
{
	if (known(seconds))
		printf(LABEL "%.0f h %02.0f min\n", label, floor(seconds / 3600), floor(fmod(seconds, 3600) / 60));
}

static void print_charge(const cJSON *state)
{
	printf(LABEL "%s", "State of charge", SHOW(state, "soc_pct", 1, "%"));
	if (known(member_number(state, "soc_uncertainty_pct")))
		printf(" ± %s", SHOW(state, "soc_uncertainty_pct", 1, NULL));
	if (known(member_number(state, "remaining_ah")))
		printf(", %s left", SHOW(state, "remaining_ah", 1, "Ah"));
	if (known(member_number(state, "remaining_ah")) && known(member_number(state, "capacity_ah")))
		printf(" of %s", SHOW(state, "capacity_ah", 1, "Ah"));
	putchar('\n');
	print_duration("Full in", member_number(state, "time_to_full_s"));
	print_duration("Empty in", member_number(state, "time_to_empty_s"));
	printf(LABEL "%s\n", "State of health",
	       known(member_number(state, "soh_pct")) ? SHOW(state, "soh_pct", 1, "%") : "not learned yet");
	printf(LABEL "%s in, %s out, %s\n", "Energy", SHOW(state, "energy_in_wh", 0, "Wh"),
	       SHOW(state, "energy_out_wh", 0, "Wh"), SHOW(state, "cycles", 1, "cycles"));
}

static void print_extreme_cell(const cJSON *state, const char *label, const char *volts, const char *number,
			       const char *string)
{
	printf(LABEL "%s", label, SHOW(state, volts, 3, "V"));
	if (known(member_number(state, volts)))
		printf(", cell %s", SHOW(state, number, 0, NULL));
	if (known(member_number(state, volts)) && cJSON_GetArraySize(member(state, "strings")) > 1)
		printf(" of %s", member_text(state, string));
	putchar('\n');
}

static void print_cells(const cJSON *state)
{
	print_extreme_cell(state, "Lowest cell", "cell_min_v", "cell_min_number", "cell_min_string");
	print_extreme_cell(state, "Highest cell", "cell_max_v", "cell_max_number", "cell_max_string");
	printf(LABEL "%s", "Spread", quantity(1000 * member_number(state, "cell_spread_v"), 0, "mV").text);
	if (member_number(state, "cells_balancing") > 0)
		printf(", balancing %s", SHOW(state, "cells_balancing", 0, NULL));
	printf("\n" LABEL, "Temperature");
	if (known(member_number(state, "temperature_min_c")))
		printf("%s to ", SHOW(state, "temperature_min_c", 1, NULL));
	puts(SHOW(state, "temperature_max_c", 1, "°C"));
}

static void print_limit(const cJSON *state, const char *label, const char *key, const char *unit, const char *reason)
{
	const int value_width = 11;

	printf(LABEL "%-*s", label, value_width, SHOW(state, key, unit[0] == 'V' ? 2 : 1, unit));
	print_wrapped(member_text(state, reason), LABEL_WIDTH + value_width);
}

static void print_limits(const cJSON *state)
{
	printf("\nLimits (charge stage: %s)\n", member_text(state, "charge_stage"));
	print_limit(state, "Charge voltage", "charge_voltage_limit_v", "V", "charge_voltage_limit_reason");
	print_limit(state, "Charge current", "charge_current_limit_a", "A", "charge_current_limit_reason");
	print_limit(state, "Discharge current", "discharge_current_limit_a", "A", "discharge_current_limit_reason");
}

static const char *allowed_words(const cJSON *string)
{
	static const char *const words[] = { "neither", "charge", "discharge", "both" };

	return words[member_flag(string, "charge_allowed") + 2 * member_flag(string, "discharge_allowed")];
}

static void print_strings(const cJSON *strings)
{
	const cJSON *string, *aux;

	printf("\n%-21s%-13s%10s%11s%9s  %s\n", "String", "State", "Voltage", "Current", "Charge", "Allowed");
	cJSON_ArrayForEach(string, strings)
	{
		printf("  %-18s %-13s%10s%11s%9s  %s\n", member_text(string, "name"), member_text(string, "state"),
		       SHOW(string, "voltage_v", 2, "V"), SHOW(string, "current_a", 2, "A"),
		       SHOW(string, "soc_pct", 1, "%"), allowed_words(string));
		cJSON_ArrayForEach(aux, member(string, "aux"))
		{
			printf(cJSON_IsNumber(aux) ? "    %-16s %g\n" : "    %-16s -\n", aux->string, aux->valuedouble);
		}
	}
}

static int print_status(const struct ctl_options *options, const cJSON *state)
{
	if (options->json)
		return print_json(state);

	printf("%s: %s%s%s\n", member_text(state, "name"), member_text(state, "state"),
	       member_flag(state, "valid") ? "" : ", readings are missing", simulated_mark(state));
	printf(LABEL "%s\n", "Voltage", SHOW(state, "voltage_v", 2, "V"));
	printf(LABEL "%s\n", "Current", SHOW(state, "current_a", 2, "A"));
	printf(LABEL "%s\n", "Power", SHOW(state, "power_w", 0, "W"));
	print_cells(state);
	print_charge(state);
	print_limits(state);
	print_strings(member(state, "strings"));
	putchar('\n');
	print_faults(member(state, "faults"));
	return EX_OK;
}

static int print_only_faults(const struct ctl_options *options, const cJSON *state)
{
	if (!options->json) {
		printf("%s: %s%s\n", member_text(state, "name"), member_text(state, "state"), simulated_mark(state));
		print_faults(member(state, "faults"));
		return EX_OK;
	}

	CLEANUP(json_delete) cJSON *answer = cJSON_CreateObject();

	cJSON_AddBoolToObject(answer, "simulated", member_flag(state, "simulated"));
	cJSON_AddItemToObject(answer, "faults", cJSON_Duplicate(member(state, "faults"), true));
	return print_json(answer);
}

static int run(const struct ctl_options *options, int argc, char **argv)
{
	bool whole = strcmp(argv[0], status_command.name) == 0;
	CLEANUP(client_close) struct client client = { options->user };
	CLEANUP(json_delete) cJSON *state = NULL;
	struct arguments arguments;
	int status =
		arguments_parse(&(struct syntax){ whole ? &status_command : &faults_command }, argc, argv, &arguments);

	if (status)
		return status;
	if (client_json(&client, "GetState", &state, "") < 0)
		return client_complain(&client);
	return whole ? print_status(options, state) : print_only_faults(options, state);
}

const struct ctl_command status_command = { "status", "", "Show the pack, its limits and its faults", run };
const struct ctl_command faults_command = { "faults", "", "Show the warnings and trips that hold now", run };
