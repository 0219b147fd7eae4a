/* From the board's voltages to result codes. */
#include "chip.h"

#define CELL_STEP_V 154e-6
#define MODULE_STEP_V 2.58e-3
#define CURRENT_STEP_A 7.69e-6

/* How far off the defects are. */
#define CHANNEL_GAIN_ERROR (-0.02)
#define REFERENCE_ERROR 0.02
#define MODULE_GAIN_ERROR (-0.1)
#define SUPPLY_ERROR 0.2
#define OVERLOAD_A 0.05

/* The periodic results after the die temperature. Each unit measures the reference of the other. */
enum { SLOT_OTHER_REFERENCE = SLOT_DIE + 1, SLOT_VAUX };
enum { PRIMARY_VDDC = SLOT_VAUX + 1 };
enum { SECONDARY_VBAT = SLOT_VAUX + 1, SECONDARY_VDDA, SECONDARY_VDDC, SECONDARY_MONITOR, SECONDARY_CURRENT };

static uint16_t to_code(double steps)
{
	if (!known(steps))
		return INVALID_CODE;
	return (uint16_t)(int)floor(CLAMP(steps, ASSUMED_CLAMP_LOW_CODE, ASSUMED_CLAMP_CODE) + 0.5);
}

static double off_by(double error, unsigned defective)
{
	return defective ? 1 + error : 1;
}

static double reference_gain(const struct chip *chip, enum unit_id unit)
{
	return off_by(REFERENCE_ERROR, unit == PRIMARY ? HAS(chip, PRIMARY_REFERENCE) : HAS(chip, SECONDARY_REFERENCE));
}

static uint16_t convert(const struct chip *chip, enum unit_id unit, double input_v)
{
	return to_code(input_v / CELL_STEP_V / reference_gain(chip, unit));
}

/* An open-load circuit drags an open wire away as a closed switch does, and hardly moves a sound one. */
static double loaded_cell_v(struct chip *chip, unsigned channel, uint16_t closed, unsigned tested, uint16_t open_pins)
{
	uint32_t open_wires = chip->board->open_wires;
	uint16_t load = tested < CHANNEL_COUNT ? BIT(tested) : 0;
	double input_v = sim_board_sense_v(chip->board, channel, closed | (load & (open_wires | open_wires >> 1)));

	if (channel != tested)
		return input_v;
	return open_pins & load ? 0 : input_v * ASSUMED_CELL_TEST_SHARE;
}

double m775_vc_v(struct chip *chip, unsigned channel, uint16_t closed)
{
	unsigned tested = FIELD_GET(OPEN_LOAD_CHANNEL, REG(chip, PRMM + APP_CTRL));

	return loaded_cell_v(chip, channel, closed, tested, HAS(chip, VC_OPEN));
}

uint16_t m775_vc_code(const struct chip *chip, unsigned channel, double input_v)
{
	if (!(REG(chip, PRMM + CELL_CFG) & BIT(channel)))
		return INVALID_CODE;
	return convert(chip, PRIMARY, input_v * off_by(CHANNEL_GAIN_ERROR, HAS(chip, VC_GAIN) & BIT(channel)));
}

uint16_t m775_vb_code(struct chip *chip, unsigned channel, uint16_t closed)
{
	unsigned tested = FIELD_GET(OPEN_LOAD_CHANNEL, REG(chip, SECM + SYNC_CTRL));

	if (!(REG(chip, SECM + CELL_CFG) & BIT(channel)))
		return INVALID_CODE;

	double input_v = loaded_cell_v(chip, channel, closed, tested == OPEN_LOAD_FOLLOWS ? channel : tested,
				       HAS(chip, VB_OPEN));

	if (closed & BIT(channel))
		input_v *= ASSUMED_CLOSED_SWITCH_SHARE;
	return convert(chip, SECONDARY, input_v * off_by(CHANNEL_GAIN_ERROR, HAS(chip, VB_GAIN) & BIT(channel)));
}

static double vaux_v(const struct chip *chip)
{
	if (!(REG(chip, SYS_SUPPLY_CFG) & (chip->mode == MODE_ACTIVE ? SUPPLY_VAUX_ACTIVE : SUPPLY_VAUX_CYCLIC)))
		return 0;
	return chip->chain->vaux_v * off_by(SUPPLY_ERROR, HAS(chip, VAUX_HIGH)) *
	       off_by(-SUPPLY_ERROR, HAS(chip, VAUX_LOW));
}

static double vddc_v(const struct chip *chip)
{
	if (chip->mode != MODE_ACTIVE && !(REG(chip, SYS_SUPPLY_CFG) & SUPPLY_VDDC_CYCLIC))
		return 0;
	return ASSUMED_VDDC_V * off_by(-SUPPLY_ERROR, HAS(chip, VDDC_LOW));
}

static double pin_v(const struct chip *chip, unsigned pin)
{
	const struct module_config *config = chip->board->config;
	bool digital = (m775_driven_pins(chip) | HAS(chip, PIN_SHORT_LOW) | HAS(chip, PIN_SHORT_HIGH)) & BIT(pin);

	for (size_t i = 0; config && i < config->n_aux && !digital; i++) {
		if (config->aux[i].pin != pin)
			continue;
		if (config->aux[i].type == AUX_VOLTAGE)
			return chip->board->pin_v[pin];
		digital = config->aux[i].type == AUX_DIGITAL_INPUT;
	}
	if (digital)
		return m775_pin_levels(chip) & BIT(pin) ? vddc_v(chip) : 0;
	return chip->board->pin_ratio[pin] * vaux_v(chip);
}

static uint16_t pin_code(const struct chip *chip, enum unit_id unit, unsigned input)
{
	uint16_t setting = UNIT_REG(chip, unit, AIN_CFG);
	unsigned pin = unit * UNIT_PINS + input, reference = FIELD_GET(AIN_REFERENCE(input), setting);
	bool supply_fault = HAS(chip, VAUX_HIGH) || HAS(chip, VAUX_LOW) || HAS(chip, VDDC_LOW);

	if (!(setting & BIT(input)) || (supply_fault && (setting & AIN_VOID_ON_FAULT)))
		return INVALID_CODE;

	double input_v = pin_v(chip, pin);

	if (UNIT_REG(chip, unit, AIN_OL_CFG) & BIT(input))
		input_v *= HAS(chip, PIN_OPEN) & BIT(pin) ? 0 : ASSUMED_PIN_TEST_SHARE;
	if (reference < RATIO_TO_VAUX)
		return convert(chip, unit, input_v);

	double supply_v = reference == RATIO_TO_VAUX ? vaux_v(chip) : vddc_v(chip);

	return supply_v > 0 ? to_code(input_v / supply_v * ASSUMED_RATIO_CODES) : INVALID_CODE;
}

static uint16_t divided_code(const struct chip *chip, enum unit_id unit, uint16_t divider, double input_v)
{
	return UNIT_REG(chip, unit, VDIV_CFG) & divider ? convert(chip, unit, input_v) : 0;
}

static uint16_t module_code(const struct chip *chip)
{
	double module_v = chip->board->stack_v * off_by(MODULE_GAIN_ERROR, HAS(chip, MODULE_GAIN));

	if (!(REG(chip, PRMM + AIN_CFG) & AIN_MODULE))
		return INVALID_CODE;
	return divided_code(chip, PRIMARY, VDIV_MODULE, module_v * CELL_STEP_V / MODULE_STEP_V);
}

static uint16_t secondary_supply_code(const struct chip *chip, unsigned slot)
{
	double vdda_gain = off_by(SUPPLY_ERROR, HAS(chip, VDDA_HIGH)) * off_by(-SUPPLY_ERROR, HAS(chip, VDDA_LOW));

	switch (slot) {
	case SECONDARY_VBAT:
		return convert(chip, SECONDARY, chip->board->stack_v * CELL_STEP_V / MODULE_STEP_V);
	case SECONDARY_VDDA:
		return convert(chip, SECONDARY, ASSUMED_VDDA_V * vdda_gain / ASSUMED_SUPPLY_DIVIDER);
	case SECONDARY_CURRENT:
		return to_code((ASSUMED_SUPPLY_A + (HAS(chip, VDDC_OVERLOAD) ? OVERLOAD_A : 0)) / CURRENT_STEP_A);
	default:
		return convert(chip, SECONDARY, ASSUMED_REFERENCE_V);
	}
}

uint16_t m775_slot_code(const struct chip *chip, enum unit_id unit, unsigned slot)
{
	bool primary = unit == PRIMARY;

	if (slot == SLOT_MODULE)
		return module_code(chip);
	if (slot < SLOT_DIE)
		return pin_code(chip, unit, slot - SLOT_AIN);
	if (slot == SLOT_DIE)
		return to_code(chip->board->die_c / ASSUMED_DIE_STEP_K);
	if (slot == SLOT_OTHER_REFERENCE)
		return convert(chip, unit, ASSUMED_REFERENCE_V * reference_gain(chip, primary ? SECONDARY : PRIMARY));
	if (slot == SLOT_VAUX)
		return divided_code(chip, unit, VDIV_VAUX, vaux_v(chip) / ASSUMED_SUPPLY_DIVIDER);
	if (slot == (primary ? (unsigned)PRIMARY_VDDC : (unsigned)SECONDARY_VDDC))
		return divided_code(chip, unit, VDIV_VDDC, vddc_v(chip) / ASSUMED_SUPPLY_DIVIDER);
	return primary ? convert(chip, unit, ASSUMED_REFERENCE_V) : secondary_supply_code(chip, slot);
}
