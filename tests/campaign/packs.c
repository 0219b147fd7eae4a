/* Random packs, from what the chips say that they can do. */
#include <stdlib.h>
#include <string.h>

#include "bmsd/afe.h"
#include "bmsd/config_load.h"
#include "campaign.h"

#define MOST_CHAINS 3
#define MOST_DRAWS 50
#define LONG_CHAIN_PERCENT 2
#define OPTIONS_PERCENT 50
#define SHUNT_AT_1C_V 0.015
/* So that a module's supply holds up with one cell nearly flat. */
#define LEAST_MODULE_V 12.0
#define LEAST_FET_MODULE_V 20.0

const char *const bus_names[BUS_TYPE_COUNT] = { "i2c", "spi", "tpl", "uart", "max17841" };
static const unsigned periods_ms[] = { 20, 50, 100, 100, 100, 100, 200, 250, 500, 1000 };
/* Faster scans would make a long run too dear. */
#define FIRST_SAGA_PERIOD 5

static const struct profile {
	const char *name;
	double low_v; /* of a cell that is nearly empty */
} profiles[] = { { "lfp", 3.0 }, { "lfp", 3.0 }, { "nmc", 3.3 }, { "lto", 2.0 } };

struct layout {
	const struct afe_chip *chip;
	enum bus_type bus;
	unsigned n_modules, n_cells;
};

struct draft {
	struct dice dice;
	FILE *out;
	bool for_saga; /* small, so that it can run long, and with a switch and thermistors */
	const struct profile *profile;
	double capacity_ah;
	struct layout chains[MOST_CHAINS];
	size_t n_chains;
	unsigned n_lines, n_devices;
};

static bool percent(struct draft *draft, unsigned chance)
{
	return dice_percent(&draft->dice, chance);
}

static unsigned between(struct draft *draft, unsigned low, unsigned high)
{
	return dice_between(&draft->dice, low, high);
}

static struct layout draw_layout(struct draft *draft)
{
	size_t n_chips = 0;
	struct layout layout;

	while (afe_chips[n_chips])
		n_chips++;
	do {
		layout.chip = afe_chips[dice_index(&draft->dice, n_chips)];
		layout.bus = dice_index(&draft->dice, BUS_TYPE_COUNT);
	} while (layout.chip->max_modules[layout.bus] == 0);

	unsigned most = layout.chip->max_modules[layout.bus];
	double least_v = layout.chip->has_fets ? LEAST_FET_MODULE_V : LEAST_MODULE_V;
	unsigned fewest_cells = (unsigned)ceil(least_v / draft->profile->low_v);

	most = percent(draft, LONG_CHAIN_PERCENT) ? most : MIN(most, 3);
	most = draft->for_saga ? 1 : most;
	layout.n_modules = between(draft, 1, most);
	layout.n_cells = between(draft, CLAMP(fewest_cells, layout.chip->min_cells, layout.chip->max_cells),
				 layout.chip->max_cells);
	return layout;
}

/* Leaves the braces open. */
static void open_line(struct draft *draft, const char *key)
{
	fprintf(draft->out, "%s: {chip: gpiochip0, line: %u", key, draft->n_lines++);
	if (percent(draft, 10))
		fputs(", active_low: true", draft->out);
}

static void maybe_line(struct draft *draft, unsigned chance, const char *before, const char *key, const char *after)
{
	if (!percent(draft, chance))
		return;

	fputs(before, draft->out);
	open_line(draft, key);
	fprintf(draft->out, "}%s", after);
}

static void write_bus(struct draft *draft, const struct layout *layout)
{
	FILE *out = draft->out;

	fprintf(out, "        bus: {type: %s, device: /dev/bus%u", bus_names[layout->bus], draft->n_devices++);
	if (layout->chip->has_address_and_crc && percent(draft, 20))
		fputs(", crc: false", out);
	if (layout->bus == BUS_TPL) {
		fprintf(out, ", rx_device: /dev/bus%u", draft->n_devices++);
		maybe_line(draft, 50, ", ", "enable", "");
		maybe_line(draft, 20, ", ", "interrupt", "");
	}
	if (layout->bus == BUS_UART || layout->bus == BUS_MAX17841)
		fprintf(out, ", baud: %u", 2000000U >> (percent(draft, 30) ? between(draft, 1, 2) : 0));
	if (layout->bus == BUS_UART && percent(draft, 20))
		fprintf(out, ", down_device: /dev/bus%u", draft->n_devices++);
	else if ((layout->bus == BUS_UART || layout->bus == BUS_MAX17841) && percent(draft, 30))
		fputs(", loopback: internal", out);
	fputs("}\n", out);
}

/* Takes one of the pins away from `free_pins`. */
static unsigned take_pin(struct draft *draft, unsigned *free_pins)
{
	unsigned pin;

	do
		pin = between(draft, 0, 15);
	while (!(*free_pins & BIT(pin)));
	*free_pins &= ~BIT(pin);
	return pin;
}

static void write_modules(struct draft *draft, const struct layout *layout, unsigned count, bool measures_load)
{
	unsigned free_pins = layout->chip->temperature_pins, aux_pins = layout->chip->aux_pins[AUX_VOLTAGE];
	unsigned n_temperatures = between(draft, draft->for_saga, 2), n_cells = 0;

	fprintf(draft->out, "          - {count: %u, cells: %u", count, layout->n_cells);
	if (measures_load && aux_pins) {
		unsigned pin = take_pin(draft, &aux_pins);

		for (size_t i = 0; i < draft->n_chains; i++)
			n_cells += draft->chains[i].n_modules * draft->chains[i].n_cells;
		fprintf(draft->out, ", aux: [{name: load, type: voltage, role: load_voltage, pin: %u, scale: %u}]", pin,
			2 * n_cells);
		free_pins &= ~BIT(pin);
	}
	for (unsigned i = 0; i < n_temperatures; i++)
		fprintf(draft->out, "%s{input: %u, thermistor: ntc}", i ? ", " : ", temperatures: [",
			take_pin(draft, &free_pins));
	fputs(n_temperatures ? "]}\n" : "}\n", draft->out);
}

static void write_chain(struct draft *draft, const struct layout *layout, bool measures_load)
{
	fprintf(draft->out, "      - afe: %s\n", layout->chip->name);
	write_bus(draft, layout);
	if (percent(draft, OPTIONS_PERCENT))
		draw_options(&draft->dice, layout->chip, draft->out);
	maybe_line(draft, 50, "        ", "alert", "\n");
	maybe_line(draft, layout->chip->has_shutdown_pin ? 40 : 0, "        ", "shutdown", "\n");
	maybe_line(draft, layout->chip->has_reset_pin ? 40 : 0, "        ", "reset", "\n");
	fputs("        modules:\n", draft->out);
	write_modules(draft, layout, 1, measures_load);
	if (layout->n_modules > 1)
		write_modules(draft, layout, layout->n_modules - 1, false);
}

static void maybe_contactor(struct draft *draft, unsigned chance, const char *key, bool feedback)
{
	if (!percent(draft, chance))
		return;

	fputs("      ", draft->out);
	open_line(draft, key);
	maybe_line(draft, feedback ? 80 : 0, ", ", "feedback", "");
	fputs("}\n", draft->out);
}

static void write_switch(struct draft *draft, enum switch_type type)
{
	static const char *const names[] = { "none", "afe-fets", "contactors" };
	bool feedback = percent(draft, 50), relays = percent(draft, 30);

	fprintf(draft->out, "    switch:\n      type: %s\n", names[type]);
	if (type != SWITCH_NONE)
		fprintf(draft->out, "      cooling_ms: %u\n", between(draft, 500, 4000));
	if (type != SWITCH_NONE && percent(draft, 20))
		fputs("      supervised_reconnect: false\n", draft->out);
	if (type != SWITCH_CONTACTORS)
		return;

	maybe_contactor(draft, 100, "positive", feedback);
	maybe_contactor(draft, 50, "negative", feedback);
	maybe_contactor(draft, 70, "precharge", feedback);
	maybe_contactor(draft, relays ? 90 : 0, "charge", feedback);
	maybe_contactor(draft, relays ? 90 : 0, "discharge", feedback);
}

static void write_string(struct draft *draft, unsigned number)
{
	bool has_fets = false, has_shunt = false;

	for (size_t i = 0; i < draft->n_chains; i++) {
		has_fets |= draft->chains[i].chip->has_fets;
		has_shunt |= draft->chains[i].chip->shunt_range_v != NULL;
	}

	enum switch_type type = has_fets && percent(draft, 70) ? SWITCH_AFE_FETS : SWITCH_CONTACTORS;

	if (percent(draft, 8) && !draft->for_saga)
		type = SWITCH_NONE;
	fprintf(draft->out, "  - name: s%u\n    chains:\n", number);
	for (size_t i = 0; i < draft->n_chains; i++)
		write_chain(draft, &draft->chains[i], i == 0 && type == SWITCH_CONTACTORS && percent(draft, 50));

	const char *invert = percent(draft, 15) ? ", invert: true" : "";

	if (has_shunt && percent(draft, 75))
		fprintf(draft->out, "    current: {type: afe, shunt_ohm: %.6f%s}\n", SHUNT_AT_1C_V / draft->capacity_ah,
			invert);
	else if (percent(draft, 70))
		fprintf(draft->out, "    current: {type: hwmon, device: /sys/class/hwmon/hwmon%u%s}\n", number, invert);
	write_switch(draft, type);
}

static void write_protection(struct draft *draft)
{
	static const char *const limits[] = { "cell_overvoltage", "cell_undervoltage" };
	static const unsigned delays_ms[] = { 0, 200, 1000, 1000, 2500 };
	FILE *out = draft->out;

	fputs("limits:\n", out);
	for (size_t i = 0; i < ARRAY_SIZE(limits); i++)
		fprintf(out, "  %s: {delay_ms: %u}\n", limits[i], DICE_PICK(&draft->dice, delays_ms));
	if (percent(draft, 15))
		fputs("  cell_spread: {trip_v: 0.6, delay_ms: 2000}\n", out);

	fprintf(out, "protection:\n  retry_after_ms: %u\n", between(draft, 500, 4000));
	fprintf(out, "  latch_after_trips: %u\n", between(draft, 1, 4));
	maybe_line(draft, 25, "  ", "interlock", percent(draft, 30) ? "\n  interlock_needs_connect: true\n" : "\n");
	maybe_line(draft, 25, "  ", "emergency_stop", "\n");
	maybe_line(draft, 15, "  ", "insulation_monitor", "\n");
	maybe_line(draft, 25, "  ", "heartbeat", "\n");
}

static void write_pack(struct draft *draft, unsigned period_ms)
{
	static const double capacities_ah[] = { 2.5, 20, 100, 280 };
	unsigned n_strings = percent(draft, 80) ? 1 : between(draft, 2, 3);
	FILE *out = draft->out;

	draft->profile = &DICE_PICK(&draft->dice, profiles);
	draft->capacity_ah = DICE_PICK(&draft->dice, capacities_ah);
	draft->n_chains = percent(draft, 80) || draft->for_saga ? 1 : between(draft, 2, MOST_CHAINS);
	for (size_t i = 0; i < draft->n_chains; i++)
		draft->chains[i] = draw_layout(draft);

	fprintf(out, "version: 1\nname: campaign\nscan_period_ms: %u\n", period_ms);
	fprintf(out, "cell: {profile: %s, capacity_ah: %g}\n", draft->profile->name, draft->capacity_ah);
	fputs("thermistors:\n  ntc: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}\nstrings:\n", out);
	for (unsigned i = 0; i < n_strings; i++)
		write_string(draft, i + 1);
	write_protection(draft);

	fprintf(out, "simulation:\n  seed: %u\n", between(draft, 0, INT32_MAX));
	fprintf(out, "  soc_pct: %u\n", between(draft, 20, 88));
	fprintf(out, "  temperature_c: %u\n", between(draft, 10, 35));
	fprintf(out, "  spread_pct: %u\n", between(draft, 0, draft->for_saga ? 2 : 6));
}

/* A pack that is refused is tried again with ever longer scan periods, and then given up for another. */
struct config *draw_pack(struct dice *dice, bool for_saga, char **text)
{
	struct config *config = NULL;
	char *problems = NULL;

	for (unsigned draw = 0; draw < MOST_DRAWS; draw++) {
		size_t period = dice_index(dice, ARRAY_SIZE(periods_ms)), size;
		uint64_t seed = sim_random(&dice->state);

		for (period = for_saga ? MAX(period, FIRST_SAGA_PERIOD) : period; period < ARRAY_SIZE(periods_ms);
		     period++) {
			struct draft draft = { { seed }, open_memstream(text, &size), for_saga };

			if (!draft.out)
				abort();
			write_pack(&draft, periods_ms[period]);
			fclose(draft.out);
			free(problems);
			if (config_parse("pack.yaml", *text, size, &config, &problems) == 0)
				return config;
			free(*text);
		}
	}
	*text = problems;
	return NULL;
}
