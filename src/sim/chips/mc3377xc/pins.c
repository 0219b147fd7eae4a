/* The seven GPIOs and the FAULT pin (data sheet, section 9.8, and AN13032). */
#include "chip.h"

/* The open-pin test (AN13032, 4.4.2) on the circuit of table 94. */
#define OPEN_PULL_DOWN_OHM 5000.0
#define OPEN_BIAS_A 10e-6
#define OPEN_THRESHOLD_V 0.15
#define PULL_UP_OHM 6800.0
#define FILTER_OHM 3300.0

#define HEARTBEAT_HIGH_US 500

enum source { SOURCE_NONE, SOURCE_DIVIDER, SOURCE_VOLTAGE, SOURCE_LOGIC };

static enum source source_of(const struct module_config *config, unsigned pin)
{
	for (size_t i = 0; i < config->n_temperatures; i++)
		if (config->temperatures[i].input == pin)
			return SOURCE_DIVIDER;
	for (size_t i = 0; i < config->n_aux; i++) {
		enum aux_type type = config->aux[i].type;

		if (config->aux[i].pin != pin)
			continue;
		if (type == AUX_VOLTAGE)
			return SOURCE_VOLTAGE;
		return type == AUX_RATIO || type == AUX_TEMPERATURE ? SOURCE_DIVIDER : SOURCE_LOGIC;
	}
	return SOURCE_NONE;
}

/* What the board puts on a pin that the chip does not drive. */
static double outside_v(const struct chip *chip, unsigned pin)
{
	const struct sim_board *board = chip->board;
	enum source source = source_of(board->config, pin);

	if (source == SOURCE_LOGIC)
		return board->pin_levels & BIT(pin) ? FULL_SCALE_V : 0;
	if (source == SOURCE_VOLTAGE || (source == SOURCE_NONE && pin_mode(chip, pin) == PIN_ABSOLUTE))
		return board->pin_v[pin];
	return board->pin_ratio[pin] * FULL_SCALE_V;
}

double m3377_pin_v(const struct chip *chip, unsigned pin)
{
	const uint16_t *reg = chip->state.reg;
	bool open = chip->defects[PIN_OPEN] & BIT(pin);

	if (pin_mode(chip, pin) >= PIN_INPUT)
		return reg[GPIO_STS] & BIT(pin) ? FULL_SCALE_V : 0;
	if (chip->defects[PIN_SHORT_LOW] & BIT(pin))
		return 0;
	if (chip->defects[PIN_SHORT_HIGH] & BIT(pin))
		return FULL_SCALE_V;
	if (reg[SYS_DIAG] & AN_TEMP_DIAG)
		return reg[GPIO_CFG2] & BIT(pin) ? FULL_SCALE_V : 0;
	if (!(reg[SYS_DIAG] & AN_OL_DIAG))
		return open ? ASSUMED_FLOATING_PIN_V : outside_v(chip, pin);
	if (open)
		return OPEN_BIAS_A * OPEN_PULL_DOWN_OHM;

	double unloaded_v = outside_v(chip, pin);
	double source_ohm = FILTER_OHM + PULL_UP_OHM * unloaded_v / FULL_SCALE_V;

	return unloaded_v * OPEN_PULL_DOWN_OHM / (OPEN_PULL_DOWN_OHM + source_ohm);
}

/* A board that has no other use for GPIO5 and GPIO6 has them on the shunt. */
double m3377_second_shunt_v(const struct chip *chip)
{
	const struct sim_board *board = chip->board;

	if (source_of(board->config, 5) == SOURCE_NONE && source_of(board->config, 6) == SOURCE_NONE)
		return board->shunt_v;
	return outside_v(chip, 5) - outside_v(chip, 6);
}

static unsigned pins_in_mode(const struct chip *chip, enum pin_mode mode)
{
	unsigned pins = 0;

	for (unsigned pin = 0; chip->state.reg[GPIO_CFG1] >> (2 * pin); pin++)
		if (pin_mode(chip, pin) == mode)
			pins |= BIT(pin);
	return pins;
}

static unsigned with_shorts(const struct chip *chip, unsigned levels)
{
	return (levels | chip->defects[PIN_SHORT_HIGH]) & ~chip->defects[PIN_SHORT_LOW];
}

static void watch_edges(struct chip *chip, unsigned edges, unsigned levels)
{
	uint16_t *reg = chip->state.reg;

	if (chip->mode == MODE_SLEEP) {
		if (edges & BIT(0) && reg[GPIO_CFG2] & GPIO0_WU)
			reg[FAULT1_STATUS] |= GPIO0_WUP_FLT;
		return;
	}
	reg[GPIO_STS] |= FIELD_PREP(HIGH_PINS, edges & levels);
	if (edges & levels & BIT(2) && reg[GPIO_CFG2] & GPIO2_SOC && chip->mode == MODE_NORMAL)
		m3377_start_conversion(chip);
}

void m3377_update_pins(struct chip *chip)
{
	uint16_t *reg = chip->state.reg;
	unsigned inputs = pins_in_mode(chip, PIN_INPUT);
	/* VCOM, which feeds the outputs, is off in Sleep. */
	unsigned outputs = is_running(chip) ? pins_in_mode(chip, PIN_OUTPUT) : 0;
	unsigned levels = with_shorts(chip, chip->board->pin_levels & ~chip->defects[PIN_OPEN]);
	unsigned driven = with_shorts(chip, reg[GPIO_CFG2]) & outputs;
	unsigned edges = (levels ^ chip->input_levels) & inputs;

	chip->input_levels = levels;
	chip->board->output_levels = driven & ~chip->defects[PIN_OPEN];
	reg[GPIO_STS] = (reg[GPIO_STS] & HIGH_PINS) | (levels & inputs) | driven;
	reg[GPIO_SHORT_AN_OPEN] |= FIELD_PREP(HIGH_PINS, (driven ^ reg[GPIO_CFG2]) & outputs);
	if (edges)
		watch_edges(chip, edges, levels);

	for (unsigned pin = 0; reg[SYS_DIAG] & AN_OL_DIAG && pin < PIN_COUNT; pin++)
		if (pin_mode(chip, pin) < PIN_INPUT && m3377_pin_v(chip, pin) < OPEN_THRESHOLD_V)
			reg[GPIO_SHORT_AN_OPEN] |= BIT(pin);
}

/* A fault holds the pin high, heartbeat or not. In a daisy chain the last chip beats and the others pass it on. */
bool m3377_fault_pin_high(const struct chip *chip, bool last)
{
	static const uint32_t heartbeat_low_us[] = { 500, 1000, 10000, 100000 };
	const uint16_t *reg = chip->state.reg;
	bool chained = pin_mode(chip, 0) == PIN_INPUT && reg[GPIO_CFG2] & GPIO0_FLT_ACT;

	if (chip->mode == MODE_OFF || chip->defects[FAULT_PIN_STUCK_LOW])
		return false;
	if (reg[SYS_DIAG] & FAULT_DIAG || (chained && chip->input_levels & BIT(0)))
		return true;
	for (unsigned i = 0; i < FAULT_REGISTERS; i++)
		if (m3377_peek(chip, FAULT1_STATUS + i) & ~reg[FAULT_MASK1 + i])
			return true;
	if (!(reg[SYS_CFG1] & FAULT_WAVE) || (chained && !last))
		return false;

	uint32_t period_us = HEARTBEAT_HIGH_US + heartbeat_low_us[FIELD_GET(WAVE_DC, reg[SYS_CFG1])];

	return chip->chain->now_us % period_us < HEARTBEAT_HIGH_US;
}
