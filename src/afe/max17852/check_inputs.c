/* Diagnostics of what lies between the cells and the converters: wires, pins, switches and the comparator. */
#include "afe/max17852/assumptions.h"
#include "afe/max17852/checks.h"
#include "bmsd/text.h"

/* "Even/Odd Sense-Wire Open Diagnostics" and "BALSW Short Diagnostic". */
#define SWITCH_SETTLING_US 100
#define SHORT_MARGIN_V 0.1
/* A closed switch must drop more than the noise of a single conversion for an open wire to stand out. */
#define LEAST_DROP_CODES 7
/* Beyond the errors of the comparator and of the ADC together. */
#define COMPARATOR_MARGIN_V 0.05

void max17852_judge_bits(struct afe *afe, size_t module, uint32_t bits, const char *what, unsigned first_number)
{
	char list[64] = "";

	for (EACH_BIT(bit, bits))
		text_append(list, sizeof(list), " %u", bit + first_number);
	max17852_judge(afe, module, !bits, "%s:%s", what, bits ? list : " none");
}

/* A cell beside an open wire fails every other check too, and that would only hide the cause. */
void max17852_judge_channels(struct afe *afe, size_t module, unsigned channels, const char *what)
{
	const struct module_config *config = max17852_config(afe, module);
	uint32_t taps = afe->modules[module].open_taps;

	max17852_judge_bits(afe, module, channels & config->channels & ~afe_cells_to_channels(config, taps | taps >> 1),
			    what, 1);
}

/* Leaves in *modules those that ran it, with ALRTBALSW and the results of the flagged channels in `seen`. */
static int test_switches(struct afe *afe, uint32_t *modules, unsigned kind)
{
	struct max17852_link *link = &afe->link;
	unsigned scanctrl = FIELD_PREP(SCANCTRL_SCANCFG, kind);
	uint32_t flagged = 0;

	/* Writing the kind moves the switches at once, and no timer opens them again. */
	max17852_write(link, *modules, REG_SCANCTRL, scanctrl);
	max17852_pause(link, MAX(SWITCH_SETTLING_US, afe->manual_balancing && kind == SCANCFG_SWITCH_SHORT
							     ? max17852_settling_us(afe->context->chain)
							     : 0));
	max17852_convert(afe, *modules, scanctrl, max17852_conversion_us(afe->context->chain, scanctrl));
	max17852_write(link, *modules, REG_SCANCTRL, 0);

	int r = max17852_run(link);

	*modules = r < 0 ? 0 : max17852_converted(afe, *modules);
	for (EACH_BIT(module, *modules)) {
		link->seen[module][REG_ALRTBALSW] = 0;
		flagged |= link->seen[module][REG_STATUS1] & STATUS1_FMEA ? BIT(module) : 0;
	}
	max17852_read(link, flagged, REG_ALRTBALSW, 1);
	max17852_write(link, flagged, REG_FMEA1, UINT16_MAX & ~FMEA1_BALSWSUM);
	if (r >= 0)
		r = max17852_run(link);

	for (EACH_BIT(module, r < 0 ? 0 : flagged)) {
		link->seen[module][REG_ALRTBALSW] &= max17852_config(afe, module)->channels;
		max17852_read_set(link, BIT(module), REG_CELL1, link->seen[module][REG_ALRTBALSW]);
	}
	return r < 0 ? r : max17852_run(link);
}

/* Channels whose closed switch carries no current, and those whose switch does not close. */
struct drops {
	uint16_t low, high;
};

static int test_half(struct afe *afe, uint32_t *modules, unsigned half, struct drops *drops)
{
	int r = test_switches(afe, modules, half == WIRES_ODD ? SCANCFG_ODD_WIRES : SCANCFG_EVEN_WIRES);

	for (EACH_BIT(module, r < 0 ? 0 : *modules)) {
		const uint16_t *seen = afe->link.seen[module];

		for (unsigned channel = 0; channel < N_CHANNELS; channel++) {
			bool high = seen[REG_CELL1 + channel] > afe->modules[module].settings[REG_BALHIGHTHR];

			if (seen[REG_ALRTBALSW] & BIT(channel))
				*(high ? &drops[module].high : &drops[module].low) |= BIT(channel);
		}
	}
	return r;
}

/* Tables 78 and 79: an open wire starves the cells on both its sides. At an end or a bus bar there is only one. */
static void name_taps(struct max17852_module *state, const struct module_config *config, struct drops drops)
{
	uint32_t low = afe_channels_to_cells(config, drops.low);
	uint32_t taps = (low & low >> 1) << 1, lone = low & ~(taps | taps >> 1);

	state->bad_switches = afe_channels_to_cells(config, drops.high);
	for (EACH_BIT(cell, lone)) {
		unsigned channel = afe_cells_to_channels(config, BIT(cell));

		if (cell == 0 || (config->bus_bars & channel >> 1))
			taps |= BIT(cell);
		else if (cell + 1 == config->n_cells || (config->bus_bars & channel << 1))
			taps |= BIT(cell + 1);
		else
			state->bad_switches |= BIT(cell);
	}
	state->open_taps = taps;
}

static bool drop_is_measurable(const struct afe *afe, uint32_t modules)
{
	return FIELD_GET(ADC_CODE, afe->modules[__builtin_ctz(modules)].settings[REG_BALLOWTHR]) >=
	       ADC_MIDDLE + LEAST_DROP_CODES;
}

int max17852_check_wires(struct afe *afe, uint32_t modules, unsigned variant)
{
	struct drops drops[MAX_DEVICES] = { 0 };
	unsigned first = variant == WIRES_EVEN ? WIRES_EVEN : WIRES_ODD;
	uint32_t suspects = 0;

	if (!drop_is_measurable(afe, modules))
		return max17852_skip(afe, modules, "balancing.resistor_ohm lets too little current through");

	int r = test_half(afe, &modules, first, drops);

	for (EACH_BIT(module, r < 0 ? 0 : modules)) {
		const struct max17852_module *state = &afe->modules[module];

		if (variant == WIRES_BOTH || drops[module].low || drops[module].high || state->open_taps ||
		    state->bad_switches)
			suspects |= BIT(module);
		else
			max17852_judge(afe, module, true, "one half shows nothing");
	}
	if (!suspects)
		return r;

	r = test_half(afe, &suspects, !first, drops);
	for (EACH_BIT(module, r < 0 ? 0 : suspects)) {
		name_taps(&afe->modules[module], max17852_config(afe, module), drops[module]);
		max17852_judge_bits(afe, module, afe->modules[module].open_taps, "open taps", 0);
	}
	return r;
}

/* The check of the wires closes every switch, and has noted those that did not conduct. */
int max17852_check_switch_open(struct afe *afe, uint32_t modules, UNUSED unsigned variant)
{
	if (!drop_is_measurable(afe, modules))
		return max17852_skip(afe, modules, "balancing.resistor_ohm lets too little current through");
	for (EACH_BIT(module, modules))
		max17852_judge_channels(
			afe, module,
			afe_cells_to_channels(max17852_config(afe, module), afe->modules[module].bad_switches),
			"channels that cannot bleed");
	return 0;
}

static double lowest_v(const struct afe *afe, uint32_t modules)
{
	double result_v = CELL_RANGE_V;

	for (EACH_BIT(module, modules))
		result_v = MIN(result_v, afe->modules[module].lowest_v);
	return result_v;
}

int max17852_check_switch_short(struct afe *afe, uint32_t modules, UNUSED unsigned variant)
{
	max17852_write(&afe->link, modules, REG_BALSHRTTHR,
		       max17852_adc_threshold((lowest_v(afe, modules) - SHORT_MARGIN_V) / CELL_RANGE_V, false));

	int r = test_switches(afe, &modules, SCANCFG_SWITCH_SHORT);

	for (EACH_BIT(module, r < 0 ? 0 : modules))
		max17852_judge_channels(afe, module, afe->link.seen[module][REG_ALRTBALSW],
					"channels that keep bleeding");
	return r;
}

/*
 * Runs the comparator with thresholds that the caller has queued, and leaves its flags in `seen`. They stay off the
 * alert line, and are wiped afterwards; a real alert comes back with the next scan.
 */
static int compare(struct afe *afe, uint32_t *modules, const uint8_t *changed, size_t n_changed)
{
	struct max17852_link *link = &afe->link;
	unsigned scanctrl = FIELD_PREP(SCANCTRL_SCANCFG, SCANCFG_COMPARATOR);
	uint32_t flagged = 0;

	max17852_write(link, *modules, REG_ALRTIRQEN, 0);
	max17852_convert(afe, *modules, scanctrl, max17852_conversion_us(afe->context->chain, scanctrl));
	for (size_t i = 0; i < n_changed; i++)
		max17852_restore(afe, *modules, changed[i]);

	int r = max17852_run(link);

	if (r < 0)
		return r;
	for (EACH_BIT(module, *modules)) {
		link->seen[module][REG_ALRTCOMPOV] = link->seen[module][REG_ALRTCOMPUV] = 0;
		flagged |= link->seen[module][REG_STATUS1] & (STATUS1_CELLOV | STATUS1_CELLUV) ? BIT(module) : 0;
	}
	max17852_read(link, flagged, REG_ALRTCOMPOV, 2);
	r = max17852_run(link);
	if (r < 0)
		return r;

	for (EACH_BIT(module, flagged)) {
		for (unsigned i = 0; i < 2; i++) {
			max17852_write(link, BIT(module), REG_ALRTOVEN + i,
				       afe->modules[module].settings[REG_ALRTOVEN + i] &
					       ~link->seen[module][REG_ALRTCOMPOV + i]);
			max17852_restore(afe, BIT(module), REG_ALRTOVEN + i);
		}
	}
	max17852_restore(afe, *modules, REG_ALRTIRQEN);
	*modules = max17852_converted(afe, *modules);
	return max17852_run(link);
}

/* "CELL Pin Open Diagnostics": current sinks pull down a pin that has lost its cell. */
int max17852_check_pins(struct afe *afe, uint32_t modules, UNUSED unsigned variant)
{
	static const uint8_t changed[] = { REG_CTSTCFG, REG_DIAGCFG };
	struct max17852_link *link = &afe->link;

	max17852_write(
		link, modules, REG_COMPOPNTH,
		max17852_comparator_threshold(ASSUMED_OPEN_PIN_SHARE * lowest_v(afe, modules) / CELL_RANGE_V, false));
	max17852_write(link, modules, REG_DIAGCFG, DIAGCFG_CTSTDAC);
	max17852_write(link, modules, REG_CTSTCFG, CTSTCFG_CELLOPNDIAGSEL | CTSTCFG_CTSTEN);
	max17852_pause(link, ASSUMED_OPEN_PIN_US);

	int r = compare(afe, &modules, changed, ARRAY_SIZE(changed));

	for (EACH_BIT(module, r < 0 ? 0 : modules))
		max17852_judge_channels(afe, module, link->seen[module][REG_ALRTCOMPUV], "channels with an open pin");
	return r;
}

static int compare_with(struct afe *afe, uint32_t *modules, double low_v, double high_v)
{
	static const uint8_t changed[] = { REG_COMPOVTH, REG_COMPUVTH };

	max17852_write(&afe->link, *modules, REG_COMPOVTH, max17852_comparator_threshold(high_v / CELL_RANGE_V, true));
	max17852_write(&afe->link, *modules, REG_COMPUVTH, max17852_comparator_threshold(low_v / CELL_RANGE_V, false));
	return compare(afe, modules, changed, ARRAY_SIZE(changed));
}

/*
 * The comparator has its own level shifter. It must find every cell within the span that the ADC has reported, and
 * where that span is wide, it must find the cells at its ends there too.
 */
int max17852_check_comparator(struct afe *afe, uint32_t modules, UNUSED unsigned variant)
{
	static const char what[] = "channels where it contradicts the ADC";
	double low_v = lowest_v(afe, modules), high_v = 0;
	uint32_t at_ends = 0;

	for (EACH_BIT(module, modules))
		high_v = MAX(high_v, afe->modules[module].highest_v);

	int r = compare_with(afe, &modules, low_v - COMPARATOR_MARGIN_V, high_v + COMPARATOR_MARGIN_V);

	for (EACH_BIT(module, r < 0 ? 0 : modules)) {
		const struct max17852_module *state = &afe->modules[module];
		const uint16_t *seen = afe->link.seen[module];

		max17852_judge_channels(afe, module, seen[REG_ALRTCOMPOV] | seen[REG_ALRTCOMPUV], what);
		if (state->verdict == VERDICT_PASS && (state->lowest_v == low_v || state->highest_v == high_v))
			at_ends |= BIT(module);
	}
	if (!at_ends || high_v - low_v <= 2 * COMPARATOR_MARGIN_V)
		return r;

	r = compare_with(afe, &at_ends, low_v + COMPARATOR_MARGIN_V, high_v - COMPARATOR_MARGIN_V);
	for (EACH_BIT(module, r < 0 ? 0 : at_ends)) {
		const struct max17852_module *state = &afe->modules[module];
		const uint16_t *seen = afe->link.seen[module];

		max17852_judge_channels(
			afe, module,
			(state->highest_v == high_v ? state->highest_channel & ~seen[REG_ALRTCOMPOV] : 0) |
				(state->lowest_v == low_v ? state->lowest_channel & ~seen[REG_ALRTCOMPUV] : 0),
			what);
	}
	return r;
}
