/* Lays incidents out in time, between a pack's start and its return to service. */
#include "plot.h"

#include <stdarg.h>
#include <stdlib.h>

#define HEALTHY_PERCENT 20
#define CONNECT_WITHIN_S 30
#define STORMY_S 16.0
/* Longer than the chips' balancing timers run. */
#define LONG_DEATH_S 35.0
#define RECOVER_WITHIN_S 300
#define CLEARING_ROUNDS 4
#define RETEST_ROUNDS 7

void plot_add(struct plot *plot, double at_s, const char *format, ...)
{
	struct entry *entry = &plot->entries[plot->n_entries];
	va_list arguments;

	if (plot->n_entries == MOST_ENTRIES)
		abort();

	*entry = (struct entry){ at_s, plot->n_entries++ };
	va_start(arguments, format);
	vsnprintf(entry->text, sizeof(entry->text), format, arguments);
	va_end(arguments);
}

static void stage(struct plot *plot, incident *play, double start_s)
{
	struct dice *dice = plot->dice;

	plot->string = &plot->config->strings[dice_index(dice, plot->config->n_strings)];
	plot->chain_number = dice_between(dice, 1, (unsigned)plot->string->n_chains);
	plot->chain = &plot->string->chains[plot->chain_number - 1];
	plot->module = (unsigned)plot->chain->first_module + dice_between(dice, 1, (unsigned)plot->chain->n_modules);
	plot->cell = dice_between(dice, 1, (unsigned)plot->string->n_cells);
	plot->from_s = start_s + dice_real(dice, 0, STORMY_S * 0.6);
	plot->to_s = plot->from_s + dice_real(dice, 0.05, dice_percent(dice, 25) ? 1 : STORMY_S * 0.6);
	play(plot);
}

static void host_death(struct plot *plot, double start_s)
{
	plot->down_from_s = start_s + dice_real(plot->dice, 1, STORMY_S / 2);
	plot->down_to_s =
		plot->down_from_s + (dice_percent(plot->dice, 40) ? LONG_DEATH_S : dice_real(plot->dice, 0.1, 4));
	plot_add(plot, plot->down_from_s - 1, "command: balance on, string: s1, cell: 1");
	plot_add(plot, plot->down_from_s, "daemon: %s", dice_percent(plot->dice, 80) ? "kill" : "stop");
	plot_add(plot, plot->down_to_s, "daemon: start");
}

/* Whatever is left must still open the contactors when the daemon dies. */
static void write_host(struct dice *dice, const struct config *config, FILE *out)
{
	bool relay = config->protection.heartbeat.present && dice_percent(dice, 75), drop = dice_percent(dice, 30);

	if (relay)
		fputs("  - sim: host relay on\n", out);
	if (drop)
		fputs("  - sim: host lines drop\n", out);
	if ((relay || drop) && dice_percent(dice, 60))
		fputs("  - sim: host unit off\n", out);
}

static int by_time(const void *left, const void *right)
{
	const struct entry *a = left, *b = right;

	if (a->at_s != b->at_s)
		return a->at_s < b->at_s ? -1 : 1;
	return a->order < b->order ? -1 : 1;
}

static void write_entries(struct plot *plot, FILE *out)
{
	qsort(plot->entries, plot->n_entries, sizeof(*plot->entries), by_time);
	for (const struct entry *entry = plot->entries; entry < plot->entries + plot->n_entries; entry++)
		fprintf(out, "  - {at_s: %.4f, %s}\n", entry->at_s, entry->text);
}

/* Cells that have fed a short would take an hour to cool, and so would the chips on them. */
static void write_cooling(const struct string_config *string, double ambient_c, FILE *out)
{
	if (string->n_temperatures)
		fprintf(out, "  - sim: string %s temperature all %g\n", string->name, ambient_c);
	for (size_t module = 1; module <= string->n_modules; module++)
		fprintf(out, "  - sim: string %s die %zu %g\n", string->name, module, ambient_c);
}

/* A daemon that opens for ever breaks no invariant, so every run must end with the pack back in service. */
static void write_recovery(const struct plot *plot, FILE *out)
{
	const struct config *config = plot->config;

	for (size_t i = 0; i < config->n_strings; i++) {
		write_cooling(&config->strings[i], config->simulation.temperature_c, out);
		/* No fuse is simulated, so a short can drain the cells through a weld, or between slow scans. */
		if (plot->has_short)
			fprintf(out, "  - sim: string %s cell all soc 50\n", config->strings[i].name);
	}
	fputs("  - sim: load off\n  - expect: {published: {valid: true}}\n", out);
	fprintf(out, "    within_s: %d\n", RECOVER_WITHIN_S);
	/* Long enough for a hung transfer to end, and for a failed diagnostic to have its turn again. */
	fprintf(out, "  - repeat: %u\n    steps: [wait_s: 3, command: clear-faults, command: connect]\n",
		CLEARING_ROUNDS + config->scan_period_ms / 200 + (plot->has_defect ? RETEST_ROUNDS : 0));
	for (size_t i = 0; i < config->n_strings; i++)
		fprintf(out, "  - expect: {string: %s, tripped: false}\n    within_s: %d\n", config->strings[i].name,
			RECOVER_WITHIN_S);
	fprintf(out, "  - expect: {published: {charge_allowed: true, discharge_allowed: true}}\n    within_s: %d\n",
		CONNECT_WITHIN_S);
}

static void write_storm(struct plot *plot, FILE *out)
{
	struct dice *dice = plot->dice;
	/* Some runs meet their faults while the daemon is still starting. */
	bool early = !plot->healthy && dice_percent(dice, 15);
	double start_s = early ? 0 : 3;

	fprintf(out, "  - sim: load %s\n", dice_percent(dice, 80) ? "cycle" : "off");
	if (!early)
		fprintf(out, "  - expect: {published: {discharge_allowed: true}, tripped: false}\n    within_s: %d\n",
			CONNECT_WITHIN_S);

	if (dice_percent(dice, 15))
		host_death(plot, start_s);
	for (unsigned count = dice_between(dice, 1, 3); count > 0; count--)
		stage(plot, draw_incident(dice, false), start_s);
	for (unsigned count = plot->healthy ? 0 : dice_between(dice, 1, 5); count > 0; count--)
		stage(plot, draw_incident(dice, true), start_s);
}

bool draw_scenario(struct dice *dice, const struct config *config, bool saga, FILE *out)
{
	static const uint64_t clock_starts_ms[] = { 0, 5000, (UINT64_C(1) << 32) / 1000 - 9000,
						    (UINT64_C(1) << 32) - 9000 };
	struct plot plot = { dice, config, .down_from_s = INFINITY };

	plot.healthy = !saga && dice_percent(dice, HEALTHY_PERCENT);
	fprintf(out, "version: 1\nhealthy: %s\n", plot.healthy ? "true" : "false");
	fprintf(out, "clock_start_ms: %llu\nsteps:\n", (unsigned long long)DICE_PICK(dice, clock_starts_ms));
	write_host(dice, config, out);
	if (saga)
		write_saga(&plot);
	else
		write_storm(&plot, out);
	write_entries(&plot, out);
	write_recovery(&plot, out);
	return plot.healthy;
}
