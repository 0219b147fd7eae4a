/* `bmsctl chip ...`. */
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "afe/mc33775a/state.h"
#include "bmsd/text.h"

#define NAME_TEXT_SIZE sizeof(((struct report_row *)NULL)->name)
#define VALUE_TEXT_SIZE sizeof(((struct report_row *)NULL)->value)
#define STORAGE_WORDS 2

struct call {
	struct afe *afe;
	size_t module;
	const char *arguments;
	struct report *report;
	struct error *error;
};

static void row(const struct call *call, const char *name, const char *detail, const char *format, ...)
	PRINTF_LIKE(4, 5);

static void row(const struct call *call, const char *name, const char *detail, const char *format, ...)
{
	char value[VALUE_TEXT_SIZE];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(value, sizeof(value), format, arguments);
	va_end(arguments);
	report_add(call->report, name, value, "%s", detail);
}

static void voltage_row(const struct call *call, const char *name, double value_v, const char *detail)
{
	if (known(value_v))
		row(call, name, detail, "%.4f V", value_v);
	else
		row(call, name, "invalid or clamped", "unknown");
}

static int fetch(const struct call *call, unsigned address, uint16_t *values, size_t count)
{
	mc33775a_link_read(&call->afe->link, device_of(call->module), address, values, count);
	return mc33775a_finish(call->afe, call->module, call->error);
}

static const char *reset_cause(unsigned reason)
{
	static const struct {
		unsigned reason;
		const char *text;
	} causes[] = {
		{ 65, "reset" },
		{ 131, "VBAT low" },
		{ 191, "deep-sleep command" },
		{ 324, "VBAT under-voltage" },
		{ 455, "VDDC current" },
		{ 456, "VDDC current" },
		{ 607, "communication time-out" },
		{ 736, "too many communication errors" },
		{ 795, "overheating" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(causes); i++)
		if (causes[i].reason == reason)
			return causes[i].text;
	return "unlisted";
}

static int show_status(const struct call *call)
{
	static const char *const registers[FAULTS_COM] = { "supply faults 0", "supply faults 1", "analog faults" };
	const struct device *device = &call->afe->devices[call->module];
	const struct status *status = &device->status;
	unsigned reason = FIELD_GET(POR_REASON, device->reset_reason);

	report_add(call->report, "reset reason", reset_cause(reason), "FEH_POR_REASON %u", reason);
	row(call, "wake reason", device->wake_reason & WAKEUP_BY_TPL ? "traffic" : "FEH_WAKEUP_REASON", "0x%04X",
	    device->wake_reason);
	row(call, "alarm reason", "FEH_ALARM_OUT_REASON, as last read", "0x%04X", status->reason);
	for (enum fault_register i = 0; i < FAULTS_COM; i++)
		row(call, registers[i], mc33775a_fault_name(i, status->faults[i]), "0x%04X", status->faults[i]);
	row(call, "communication errors", "counted by the chip since it was enumerated", "%u", status->com_errors);
	row(call, "samples", "in the latest window", "%u", device->results[APP_COUNT]);
	row(call, "primary against secondary",
	    device->check.failed_rounds ? device->check.finding : "largest difference", "%.1f mV",
	    device->check.worst_difference_v * 1000);
	if (known(device->vaux_v))
		voltage_row(call, "VAUX", device->vaux_v, "as the thermistors show it");
	return 0;
}

static void show_pin_limit(const struct call *call, const struct temperature_config *sensor, const char *side,
			   uint16_t code)
{
	double limit_c =
		thermistor_temperature_c(sensor->thermistor, (int16_t)code / mc33775a_full_ratio_code(call->afe));
	char name[NAME_TEXT_SIZE];

	snprintf(name, sizeof(name), "AIN%u %s", sensor->input, side);
	if (known(limit_c))
		row(call, name, "raises the alarm", "%.1f C", limit_c);
	else
		row(call, name, "no limit, or beyond the thermistor's range", "off");
}

static int show_backstop(const struct call *call)
{
	const struct module_config *config = module_of(call->afe, call->module);
	uint16_t limits[AIN_UV_LIMIT0 + PINS_PER_UNIT - VC_OV_LIMIT];
	int r = fetch(call, PRMM + VC_OV_LIMIT, limits, ARRAY_SIZE(limits));

	if (r < 0)
		return r;

	voltage_row(call, "cell over-voltage", scaled(limits[0], CELL_LSB_V), "OV raises the alarm");
	voltage_row(call, "balancing floor", scaled(limits[1], CELL_LSB_V), "UV0 stops that cell's bleeding");
	voltage_row(call, "cell under-voltage", scaled(limits[2], CELL_LSB_V),
		    "UV1 raises the alarm and stops bleeding");
	for (size_t i = 0; i < config->n_temperatures; i++) {
		const struct temperature_config *sensor = &config->temperatures[i];

		if (sensor->input >= PINS_PER_UNIT)
			continue;
		show_pin_limit(call, sensor, "hot", limits[AIN_UV_LIMIT0 - VC_OV_LIMIT + sensor->input]);
		show_pin_limit(call, sensor, "cold", limits[AIN_OV_LIMIT0 - VC_OV_LIMIT + sensor->input]);
	}
	row(call, "time-out", "from the last frame to the reset", "%u ms",
	    mc33775a_timeout_code(call->afe) * TIMEOUT_STEP_MS);
	return 0;
}

static void cells_row(const struct call *call, const char *name, unsigned channels)
{
	const struct module_config *config = module_of(call->afe, call->module);
	char cells[128] = "";

	channels &= config->channels;
	for (unsigned left = channels; left; left &= left - 1)
		text_append(cells, sizeof(cells), "%s%u", cells[0] ? " " : "cells ",
			    cell_number(config, (unsigned)__builtin_ctz(left)));
	row(call, name, cells, "%d", __builtin_popcount(channels));
}

static int show_balancing(const struct call *call)
{
	uint16_t timer, stops[2], status[BALANCE_FAULTS];
	int r = fetch(call, BAL_GLOB_TO_TMR, &timer, 1);

	if (r >= 0)
		r = fetch(call, BAL_CH_UV0_STAT, stops, ARRAY_SIZE(stops));
	if (r >= 0)
		r = fetch(call, BAL_STAT0, status, ARRAY_SIZE(status));
	if (r < 0)
		return r;

	cells_row(call, "on", status[BALANCE_ON]);
	cells_row(call, "closed now", status[BALANCE_CLOSED]);
	cells_row(call, "stopped by UV0", stops[0]);
	cells_row(call, "stopped all by UV1", stops[1]);
	cells_row(call, "switch faults", call->afe->devices[call->module].balance.status[BALANCE_FAULTS]);
	row(call, "global timer", "left at most", "%u s", timer * BAL_TIMER_STEP_S);
	row(call, "held by temperature", "", "%s", status[BALANCE_STATE] & BAL_HELD_BY_TEMPERATURE ? "yes" : "no");
	row(call, "emergency discharge", "", "%s", status[BALANCE_STATE] & BAL_EMERGENCY_DISCHARGE ? "yes" : "no");
	return 0;
}

static void cell_rows(const struct call *call, const char *unit, const uint16_t *results, double lsb_v)
{
	const struct module_config *config = module_of(call->afe, call->module);
	char name[NAME_TEXT_SIZE];

	for (unsigned left = config->channels; left; left &= left - 1) {
		unsigned channel = (unsigned)__builtin_ctz(left);

		snprintf(name, sizeof(name), "cell %u %s", cell_number(config, channel), unit);
		voltage_row(call, name, scaled(results[channel], lsb_v), "");
	}
}

/* `names` begins with the die temperature. No source gives a scale for any of these. */
static int show_internals(const struct call *call, unsigned unit, const char *const *names, size_t count)
{
	uint16_t results[LINK_MAX_READ];
	int r = fetch(call, unit + PER_DIE, results, count);

	for (size_t i = 0; r >= 0 && i < count; i++) {
		char detail[VALUE_TEXT_SIZE] = "raw code";

		if (i == 0 && known(die_c(call->afe, results[i])))
			text_append(detail, sizeof(detail), "; %.1f C by die_scale_c", die_c(call->afe, results[i]));
		if (unit + PER_DIE + i == SECM_PER_SUPPLY_CURRENT)
			text_append(detail, sizeof(detail), "; probably %.2f mA",
				    (int16_t)results[i] * ASSUMED_SUPPLY_CURRENT_LSB_A * 1000);
		if (results[i] == RESULT_INVALID)
			row(call, names[i], "invalid", "unknown");
		else
			row(call, names[i], detail, "%d", (int16_t)results[i]);
	}
	return r;
}

static int show_periodic(const struct call *call)
{
	static const char *const primary[] = { "primary die", "secondary reference", "VAUX, primary", "VDDC, primary",
					       "LDO reference" };
	static const char *const secondary[] = {
		"secondary die", "primary reference", "VAUX, secondary",   "VBAT",
		"VDDA",		 "VDDC, secondary",   "monitor reference", "supply current"
	};
	uint16_t results[APP_PINS];

	/* An earlier read may have used up the results of the current period. */
	mc33775a_link_pause(&call->afe->link, ASSUMED_COMPARATOR_US);
	int r = fetch(call, PRMM + PER_NUM, results, ARRAY_SIZE(results));

	if (r < 0)
		return r;

	row(call, "period", "bleeding is not paused for these", "%u", results[APP_COUNT]);
	cell_rows(call, "primary", results + APP_CELLS, CELL_LSB_V);
	voltage_row(call, "module", scaled(results[APP_MODULE], MODULE_LSB_V), "");
	r = show_internals(call, PRMM, primary, ARRAY_SIZE(primary));
	return r < 0 ? r : show_internals(call, SECM, secondary, ARRAY_SIZE(secondary));
}

static int show_cycle(const struct call *call, unsigned cycle)
{
	struct afe *afe = call->afe;
	struct check *check = &afe->devices[call->module].check;
	uint16_t primary[N_CHANNELS], secondary[N_CHANNELS];

	/* This takes the registers of a running check, which stays due and starts over. */
	check->running = check->next = CHECK_IDLE;
	mc33775a_link_write(&afe->link, device_of(call->module), ALLM + SYNC_CTRL,
			    control(cycle | PAUSEBAL, OPEN_LOAD_OFF));
	mc33775a_link_pause(&afe->link, mc33775a_cycle_us(afe->context->chain));
	int r = fetch(call, SECM + SYNC_CELL0, secondary, N_CHANNELS);

	if (r >= 0 && cycle == SYNC_CYCLE)
		r = fetch(call, PRMM + SYNC_CELL0, primary, N_CHANNELS);
	if (r < 0)
		return r;

	if (cycle == SYNC_CYCLE)
		cell_rows(call, "primary", primary, CELL_LSB_V);
	cell_rows(call, "secondary", secondary, secondary_v(afe, 1));
	return 0;
}

static int show_synchronous(const struct call *call)
{
	return show_cycle(call, SYNC_CYCLE);
}

static int show_fast(const struct call *call)
{
	return show_cycle(call, FAST_VB_CYCLE);
}

static int show_storage(const struct call *call)
{
	uint16_t words[STORAGE_WORDS];
	int r = fetch(call, SYS_DS_STORAGE0, words, STORAGE_WORDS);

	if (r >= 0)
		row(call, "storage", "kept through deep sleep", "0x%04X 0x%04X", words[0], words[1]);
	return r;
}

static bool parse_words(const char *text, uint16_t *words)
{
	for (size_t i = 0; i < STORAGE_WORDS; i++) {
		char *end;

		text += strspn(text, " ");
		long value = strtol(text, &end, text[0] == '0' && text[1] == 'x' ? 16 : 10);

		if (end == text || (*end && *end != ' ') || value < 0 || value > UINT16_MAX)
			return false;
		words[i] = (uint16_t)value;
		text = end;
	}
	return !text[strspn(text, " ")];
}

static int set_storage(const struct call *call)
{
	uint16_t words[STORAGE_WORDS], seen[STORAGE_WORDS];

	if (!parse_words(call->arguments, words))
		return error_set(call->error, -EINVAL, "set-storage takes two numbers from 0 to 0xFFFF");

	mc33775a_link_write_many(&call->afe->link, device_of(call->module), SYS_DS_STORAGE0, words, STORAGE_WORDS);
	int r = fetch(call, SYS_DS_STORAGE0, seen, STORAGE_WORDS);

	if (r >= 0 && memcmp(words, seen, sizeof(words)) != 0)
		return error_set(call->error, -EIO, "the words do not read back; try again");
	return r < 0 ? r : show_storage(call);
}

int mc33775a_command(struct afe *afe, size_t module, size_t command, const char *arguments, struct report *report,
		     struct error *error)
{
	static int (*const handlers[CHIP_COMMAND_COUNT])(const struct call *) = {
		[CHIP_STATUS] = show_status,	       [CHIP_BACKSTOP] = show_backstop,
		[CHIP_BALANCING] = show_balancing,     [CHIP_PERIODIC] = show_periodic,
		[CHIP_SYNCHRONOUS] = show_synchronous, [CHIP_FAST] = show_fast,
		[CHIP_STORAGE] = show_storage,	       [CHIP_SET_STORAGE] = set_storage,
	};
	const struct afe_command *entry = &mc33775a_chip.commands[command];

	if (!entry->usage && arguments[0])
		return error_set(error, -EINVAL, "%s takes no arguments", entry->name);

	int r = mc33775a_begin(afe, module, error);

	return r < 0 ? r : handlers[command](&(struct call){ afe, module, arguments, report, error });
}
