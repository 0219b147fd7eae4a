/* Diagnostics that look at an input in a second way. The data sheet has no pass limits for them. */
#include "afe/max17852/assumptions.h"
#include "afe/max17852/checks.h"

#define SHUNT_PINS GENMASK(5, 4)

/* A test's results must not be taken for real ones. Switching a limit off also clears its flag. */
static void queue_limits(struct afe *afe, size_t module, bool on)
{
	for (unsigned address = REG_ALRTOVEN; address <= REG_ALRTAUXUVEN; address++)
		max17852_write(&afe->link, BIT(module), address, on ? afe->modules[module].settings[address] : 0);
}

/* Returns 1 once the results are in `seen`, and 0 if the conversion did not complete. */
static int convert_with(struct afe *afe, size_t module, unsigned diagcfg, unsigned auxtstcfg, unsigned scanctrl)
{
	struct max17852_link *link = &afe->link;
	uint32_t own = BIT(module);

	queue_limits(afe, module, false);
	max17852_write(link, own, REG_DIAGCFG, diagcfg);
	max17852_write(link, own, REG_AUXTSTCFG, auxtstcfg);
	max17852_convert(afe, own, scanctrl, max17852_conversion_us(afe->context->chain, scanctrl));
	max17852_read(link, own, REG_CSA, auxtstcfg == SHUNT_PINS ? 1 : REG_AUX0 + N_PINS - REG_CSA);
	max17852_restore(afe, own, REG_AUXTSTCFG);
	max17852_restore(afe, own, REG_DIAGCFG);
	queue_limits(afe, module, true);

	int r = max17852_run(link);

	return r < 0 ? r : max17852_converted(afe, own) != 0;
}

/* Each cell as usual, and then through its switch pins or with a test current through the multiplexer. */
static int check_cells(struct afe *afe, size_t module, bool at_switches)
{
	const unsigned scanctrl = FIELD_PREP(SCANCTRL_OVSAMPL, OVSAMPL_4);
	double cell_v[N_CHANNELS];
	unsigned differing = 0;
	int r = convert_with(afe, module, 0, 0, scanctrl);

	if (r <= 0)
		return r;
	for (unsigned channel = 0; channel < N_CHANNELS; channel++)
		cell_v[channel] = max17852_cell_v(afe, module, channel);

	r = at_switches ? convert_with(afe, module, 0, 0, scanctrl | SCANCTRL_ALTMUXSEL)
			: convert_with(afe, module, DIAGCFG_MUXDIAGEN, 0, scanctrl);
	if (r <= 0)
		return r;
	for (unsigned channel = 0; channel < N_CHANNELS; channel++)
		if (fabs(max17852_cell_v(afe, module, channel) - cell_v[channel]) > ASSUMED_PATH_TOLERANCE_V)
			differing |= BIT(channel);
	max17852_judge_channels(afe, module, differing, "channels that read differently");
	return 0;
}

/* A pin with nothing on it follows the weakest test current to both ends of its range. */
static int check_aux_pins(struct afe *afe, size_t module)
{
	unsigned pins = afe->modules[module].settings[REG_MEASUREEN2], open = pins;

	if (!pins)
		return max17852_skip(afe, BIT(module), "no pin is an analog input");

	for (int upwards = 0; upwards <= 1; upwards++) {
		int r = convert_with(afe, module, upwards ? DIAGCFG_CTSTSRC : 0, pins, 0);

		if (r <= 0)
			return r;
		for (EACH_BIT(pin, pins))
			if (fabs(max17852_share(afe, module, REG_AUX0 + pin) - upwards) > ASSUMED_RAIL_SHARE)
				open &= ~BIT(pin);
	}
	max17852_judge_bits(afe, module, open, "open pins", 0);
	return 0;
}

/* Without this, a lost shunt wire reads as no current. */
static int check_shunt_pins(struct afe *afe, size_t module)
{
	if ((int)module != afe->context->shunt_module)
		return max17852_skip(afe, BIT(module), "it measures no current");

	int r = convert_with(afe, module, DIAGCFG_CTSTSRC, SHUNT_PINS, 0);
	double share = max17852_share(afe, module, REG_CSA);

	if (r > 0)
		max17852_judge(afe, module, share > ASSUMED_RAIL_SHARE && share < 1 - ASSUMED_RAIL_SHARE,
			       "code 0x%04X with a test current; an open pin goes to an end of the range",
			       max17852_code(afe, module, REG_CSA));
	return MIN(r, 0);
}

int max17852_check_input(struct afe *afe, uint32_t modules, unsigned variant)
{
	for (EACH_BIT(module, modules)) {
		int r = variant == INPUT_AUX_PINS     ? check_aux_pins(afe, module)
			: variant == INPUT_SHUNT_PINS ? check_shunt_pins(afe, module)
						      : check_cells(afe, module, variant == INPUT_SWITCH_PATH);

		if (r < 0)
			return r;
	}
	return 0;
}
