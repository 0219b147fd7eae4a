/* What a scan consists of, and how long it takes. Times are from the data sheet's acquisition time tables. */
#include "afe/max17852/chip.h"
#include "afe/max17852/link.h"

#define INITIALIZATION_US 15
#define BLOCK_US 27.75
#define CELL_SETUP_US 6.38
#define PYRAMID_CELL_US 9
#define RAMP_CELL_US 4.5
#define COMPARATOR_CELL_US 12
#define AUX_US 5.44
#define COMPARATOR_AUX_US 12.56
#define SLOWEST_AMPLIFIER_US 106.06 /* it settles while the cells convert */
#define AMPLIFIER_US 5.8
#define DIE_US 32.44
#define RECOVERY_US 57
#define SELF_TESTS_US (11.2 + 13.5)
#define FLEXIBLE_PACK_US 30
#define CLOCK_MARGIN 1.03

/* A routine scan's other packets, and the longest step of the diagnostics, in reads of one register and in writes. */
#define OTHER_READS 6
#define OTHER_CHARACTERS 400
#define LONGEST_DIAGNOSTIC_US 86.44
#define SPI_FRAMES 100
/* The bridge has each packet loaded and fetched over SPI, and waits for one before it sends the next. */
#define BRIDGE_PACKET_US 30
#define BRIDGE_SPI_BYTES 22

struct max17852_pins max17852_pins_of(const struct module_config *module)
{
	struct max17852_pins pins = { 0 };

	for (size_t i = 0; i < module->n_temperatures; i++)
		pins.cell_sensors |= BIT(module->temperatures[i].input);
	pins.analog = pins.cell_sensors;
	for (const struct aux_config *aux = module->aux; aux < module->aux + module->n_aux; aux++) {
		bool digital = aux->type == AUX_DIGITAL_INPUT || aux->type == AUX_DIGITAL_OUTPUT;

		*(digital ? &pins.digital : &pins.analog) |= BIT(aux->pin);
		pins.absolute |= aux->type == AUX_VOLTAGE ? BIT(aux->pin) : 0;
		pins.outputs |= aux->type == AUX_DIGITAL_OUTPUT ? BIT(aux->pin) : 0;
	}
	return pins;
}

unsigned max17852_routine_scanctrl(const struct chain_config *chain)
{
	return FIELD_PREP(SCANCTRL_OVSAMPL, max17852_option(chain, OPTION_OVERSAMPLING)) |
	       FIELD_PREP(SCANCTRL_SCANCFG,
			  max17852_option(chain, OPTION_COMPARATOR) ? SCANCFG_ADC_AND_COMPARATOR : SCANCFG_ADC) |
	       (max17852_option(chain, OPTION_FILTER) ? SCANCTRL_FILTER : 0) |
	       (max17852_option(chain, OPTION_SCAN_MODE) == SCAN_MODE_RAMP ? SCANCTRL_RAMP : 0);
}

uint32_t max17852_routine_results(const struct chain_config *chain)
{
	uint32_t results = BIT(REG_DIAG1 - REG_CELL1);

	if (max17852_option(chain, OPTION_BLOCK_INPUT) != BLOCK_INPUT_OFF)
		results |= BIT(REG_BLOCK - REG_CELL1);
	for (const struct module_config *module = chain->modules; module < chain->modules + chain->n_modules; module++)
		results |=
			module->channels | module->bus_bars | max17852_pins_of(module).analog << (REG_AUX0 - REG_CELL1);
	return results;
}

static unsigned total_us(const struct chain_config *chain, unsigned scanctrl, double cycle_us)
{
	static const double mains_pace_us[] = { 0, 625, 521 };
	unsigned oversampling = FIELD_GET(SCANCTRL_OVSAMPL, scanctrl), n_cycles = oversampling ? 2U << oversampling : 1;
	double pace_us = MAX(cycle_us + RECOVERY_US, mains_pace_us[max17852_option(chain, OPTION_MAINS_HZ)]);
	double settling_us = max17852_option(chain, OPTION_AUX_SETTLING_US) + AUXTIME_STEP_US;

	return (unsigned)ceil(CLOCK_MARGIN * (INITIALIZATION_US + settling_us + SELF_TESTS_US +
					      (n_cycles > 1 ? n_cycles * pace_us : cycle_us)));
}

/* It takes every channel as enabled, so that one figure serves all modules. */
unsigned max17852_conversion_us(const struct chain_config *chain, unsigned scanctrl)
{
	unsigned kind = FIELD_GET(SCANCTRL_SCANCFG, scanctrl);
	bool comparator = kind == SCANCFG_ADC_AND_COMPARATOR || kind == SCANCFG_COMPARATOR;
	double cell_us = comparator ? COMPARATOR_CELL_US : scanctrl & SCANCTRL_RAMP ? RAMP_CELL_US : PYRAMID_CELL_US;
	double cycle_us = MAX(BLOCK_US + CELL_SETUP_US + N_CHANNELS * cell_us + AMPLIFIER_US, SLOWEST_AMPLIFIER_US);

	if (kind >= SCANCFG_SWITCH_SHORT || (scanctrl & SCANCTRL_ALTMUXSEL))
		cycle_us += FLEXIBLE_PACK_US;
	return total_us(chain, scanctrl, cycle_us + DIE_US + N_PINS * (comparator ? COMPARATOR_AUX_US : AUX_US));
}

unsigned max17852_diagnostic_us(const struct chain_config *chain, unsigned scanctrl, double measurement_us)
{
	return total_us(chain, scanctrl, measurement_us);
}

unsigned max17852_shunt_conversion_us(void)
{
	return (unsigned)ceil(CLOCK_MARGIN * (INITIALIZATION_US + SLOWEST_AMPLIFIER_US + SELF_TESTS_US));
}

unsigned max17852_settling_us(const struct chain_config *chain)
{
	double n_steps = ceil(chain->options[OPTION_CELL_SETTLING_US] / BALSWDLY_STEP_US);

	return (unsigned)ceil(CLOCK_MARGIN * n_steps * BALSWDLY_STEP_US);
}

uint64_t max17852_scan_us(const struct chain_config *chain)
{
	const struct bus_config *bus = &chain->bus;
	uint32_t results = max17852_routine_results(chain);
	size_t n = chain->n_modules;
	uint64_t chip_us =
		max17852_conversion_us(chain, max17852_routine_scanctrl(chain)) +
		max17852_diagnostic_us(chain, FIELD_PREP(SCANCTRL_OVSAMPL, OVSAMPL_16), LONGEST_DIAGNOSTIC_US) +
		2 * max17852_option(chain, OPTION_CELL_SETTLING_US);
	bool by_register, others_by_register;

	if (bus->type == BUS_SPI)
		return chip_us + US_PER_S * SPI_FRAMES * SPI_FRAME_SIZE * 8 / bus->speed_hz;

	size_t characters = max17852_read_cost(bus->type, n, n, results, &by_register) + OTHER_CHARACTERS +
			    OTHER_READS * max17852_read_cost(bus->type, n, n, 1, &others_by_register);
	uint64_t tty_us = chip_us + max17852_wire_us(bus, characters);
	size_t n_packets =
		(by_register ? (size_t)__builtin_popcount(results) : n) + OTHER_READS * (others_by_register ? 3 : n);

	if (bus->type == BUS_UART)
		return tty_us;
	return tty_us + n_packets * (BRIDGE_PACKET_US + max17852_wire_us(bus, n / 2 + 1)) +
	       US_PER_S * 8 * (characters / 2 + BRIDGE_SPI_BYTES * n_packets) / bus->speed_hz;
}
