/* A chain of MAX17852 as the simulator sees it. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "chip.h"

#define ERASED 0xff

static const char *const defect_names[DEFECT_COUNT + 1] = {
	[DEFECT_SWITCH_OPEN] = "switch_open",
	[DEFECT_SWITCH_SHORT] = "switch_short",
	[DEFECT_CELL_ADC_OFFSET] = "cell_adc_offset",
	[DEFECT_MUX_RESISTANCE] = "mux_resistance",
	[DEFECT_CELL_PIN_OPEN] = "cell_pin_open",
	[DEFECT_AUX_PIN_OPEN] = "aux_pin_open",
	[DEFECT_AUX_OVERVOLTAGE] = "aux_overvoltage",
	[DEFECT_GPIO_STUCK_LOW] = "gpio_stuck_low",
	[DEFECT_REGISTER_UPSET] = "register_upset",
	[DEFECT_VAA_LOW] = "vaa_low",
	[DEFECT_REFERENCE_DRIFT] = "reference_drift",
	[DEFECT_COMPARATOR_OFFSET] = "comparator_offset",
	[DEFECT_CELL_GAIN] = "cell_gain",
	[DEFECT_ADC_OFFSET] = "adc_offset",
	[DEFECT_DAC_STUCK_BIT] = "dac_stuck_bit",
	[DEFECT_THRM_OFFSET] = "thrm_offset",
	[DEFECT_ADC_STUCK_HIGH] = "adc_stuck_high",
	[DEFECT_ADC_STUCK_LOW] = "adc_stuck_low",
	[DEFECT_LEVEL_SHIFTER_OFFSET] = "level_shifter_offset",
	[DEFECT_CSA_OFFSET] = "csa_offset",
	[DEFECT_CSA_GAIN] = "csa_gain",
	[DEFECT_CSA_PIN_OPEN] = "csa_pin_open",
	[DEFECT_ALU_STUCK_BIT] = "alu_stuck_bit",
	[DEFECT_BLOCK_DIVIDER] = "block_divider",
	[DEFECT_CALIBRATION] = "calibration",
	[DEFECT_SCAN_TIMEOUT] = "scan_timeout",
	[DEFECT_SWITCH_TEST_HANGS] = "switch_test_hangs",
	[DEFECT_ROM_CRC] = "rom_crc",
	[DEFECT_WRONG_MODEL] = "wrong_model",
	[DEFECT_OSCILLATOR] = "oscillator",
	[DEFECT_SPI_OSCILLATOR] = "spi_oscillator",
	[DEFECT_SPI_INTERNAL_BUS] = "spi_internal_bus",
	[DEFECT_VDDL_OPEN] = "vddl_open",
	[DEFECT_GNDL_OPEN] = "gndl_open",
	[DEFECT_HV_LOW] = "hv_low",
	[DEFECT_HV_HIGH] = "hv_high",
	[DEFECT_HV_HEADROOM] = "hv_headroom",
	[DEFECT_HV_MONITOR_DEAD] = "hv_monitor_dead",
	[DEFECT_DCIN_MUX] = "dcin_mux",
	[DEFECT_NO_EXTERNAL_DCIN] = "no_external_dcin",
	[DEFECT_ALERT_PIN_STUCK] = "alert_pin_stuck",
	[DEFECT_ALERT_LOGIC_DEAD] = "alert_logic_dead",
	[DEFECT_BALANCE_TIMER_STUCK] = "balance_timer_stuck",
	[DEFECT_UP_WIRE_OPEN] = "up_wire_open",
	[DEFECT_DOWN_WIRE_OPEN] = "down_wire_open",
	[DEFECT_RXP_OPEN] = "rxp_open",
	[DEFECT_I2C_ABSENT] = "i2c_absent",
	[DEFECT_I2C_DATA_NACK] = "i2c_data_nack",
	[DEFECT_I2C_CONTENTION] = "i2c_contention",
	[DEFECT_I2C_NOISE] = "i2c_noise",
	[DEFECT_I2C_STUCK] = "i2c_stuck",
	[DEFECT_BRIDGE_FMEA] = "bridge_fmea",
	[DEFECT_BRIDGE_RESET] = "bridge_reset",
	[QUIRK_OTHER_VERSION] = "quirk_other_version",
	[QUIRK_COUNTS_TO_32] = "quirk_counts_to_32",
	[QUIRK_ALIVE_AT_ONCE] = "quirk_alive_at_once",
	[QUIRK_INVALID_READS_IGNORED] = "quirk_invalid_reads_ignored",
	[QUIRK_NO_BLOCK_OF_32] = "quirk_no_block_of_32",
	[QUIRK_ALERT_BITS_REVERSED] = "quirk_alert_bits_reversed",
	[QUIRK_FMEA_SWAPPED] = "quirk_fmea_swapped",
	[QUIRK_RDFILT_PICKS_ALERTS] = "quirk_rdfilt_picks_alerts",
	[QUIRK_LOOPBACK_MUTES_UPPER] = "quirk_loopback_mutes_upper",
	[QUIRK_FORCEPOR_WINS] = "quirk_forcepor_wins",
	[QUIRK_SCANS_WHILE_AUTOMATIC] = "quirk_scans_while_automatic",
	[QUIRK_EMERGENCY_USES_MASK] = "quirk_emergency_uses_mask",
	[QUIRK_MANUAL_IGNORES_HEAT] = "quirk_manual_ignores_heat",
	[QUIRK_BLOCK_LOADS_TAP] = "quirk_block_loads_tap",
	[QUIRK_SLOW_CLOCK] = "quirk_slow_clock",
};

void maxsim_violation(struct sim_chips *chain, const char *rule)
{
	if (chain->n_violations++ == 0)
		chain->first_violation = rule;
}

/* The chain's device name and the module's place make the ID, whose lowest bit is always set. */
static void program_rom(struct device *device, const struct chain_config *config, size_t index)
{
	uint8_t bytes[sizeof(device->rom)];
	uint32_t hash = 1;

	for (const char *letter = config->bus.device; *letter; letter++)
		hash = hash * 31 + (uint8_t)*letter;
	hash = (hash << 12 | (uint32_t)(config->first_module + index + 1) << 1) | 1;
	for (size_t i = 0; i < sizeof(bytes); i++)
		bytes[i] = (hash >> 8 * (i % 4)) + i / 4 * 37;
	bytes[sizeof(bytes) - 1] = maxsim_pec(bytes, sizeof(bytes) - 1);
	for (size_t i = 0; i < ARRAY_SIZE(device->rom); i++)
		device->rom[i] = bytes[2 * i] | bytes[2 * i + 1] << 8;
}

static int create(const struct chain_config *config, struct sim_board *boards, uint64_t now_us, struct sim_chips **ret)
{
	enum bus_type link = config->bus.type;
	struct sim_chips *chain;

	if ((link != BUS_UART && link != BUS_SPI && link != BUS_MAX17841) || config->n_modules == 0 ||
	    config->n_modules > (link == BUS_SPI ? 1 : MAX_DEVICES))
		return -EINVAL;
	chain = calloc(1, sizeof(*chain) + config->n_modules * sizeof(chain->devices[0]));
	if (!chain)
		return -ENOMEM;

	chain->link = link;
	chain->two_ports = link == BUS_UART && config->bus.down_device[0];
	chain->looped = !chain->two_ports && config->bus.loopback == LOOPBACK_EXTERNAL;
	chain->fed_by_traffic = link == BUS_MAX17841 && !config->shutdown.present;
	chain->shdnl_high = true;
	chain->n_devices = config->n_modules;
	maxsim_bridge_reset(&chain->bridge, now_us);
	for (size_t i = 0; i < chain->n_devices; i++) {
		struct device *device = &chain->devices[i];

		*device = (struct device){
			.chain = chain, .board = &boards[i], .now_us = now_us, .powered = !chain->fed_by_traffic
		};
		memset(device->memory, ERASED, sizeof(device->memory));
		program_rom(device, config, i);
		maxsim_power_on_reset(device);
	}
	*ret = chain;
	return 0;
}

static void destroy(struct sim_chips *chain)
{
	free(chain);
}

static void settle_all(struct sim_chips *chain)
{
	for (size_t i = 0; i < chain->n_devices; i++)
		maxsim_settle(&chain->devices[i]);
}

/* The boards have been as they are now since the last call. */
static void advance(struct sim_chips *chain, uint64_t now_us)
{
	settle_all(chain);
	if (chain->link == BUS_MAX17841)
		maxsim_bridge_run(chain, now_us);
	for (size_t i = 0; i < chain->n_devices; i++)
		maxsim_run(&chain->devices[i], now_us);
}

static void spi(struct sim_chips *chain, uint8_t mode, const struct spi_frame *frame, uint64_t now_us)
{
	memset(frame->rx, 0, frame->size);
	if (chain->link == BUS_MAX17841)
		maxsim_bridge_spi(chain, mode, frame, now_us);
	else if (chain->link == BUS_SPI)
		maxsim_spi(&chain->devices[0], mode, frame, now_us);
}

static void set_pin(struct sim_chips *chain, enum sim_pin pin, bool high, uint64_t now_us)
{
	if (pin != SIM_PIN_SHUTDOWN)
		return;
	advance(chain, now_us);
	chain->shdnl_high = high;
	settle_all(chain);
}

static bool alert_pin_high(struct sim_chips *chain)
{
	const struct device *device = &chain->devices[0];
	bool gives_level =
		chain->link == BUS_SPI ? device->reg[DEVCFG1] & ALERTEN : device->reg[DEVCFG2] & ALERTDCTSTEN;

	return !gives_level || has(device, DEFECT_ALERT_PIN_STUCK) || !maxsim_alerts(device);
}

static void reset(struct sim_chips *chain, size_t module)
{
	maxsim_power_on_reset(&chain->devices[module]);
	maxsim_settle(&chain->devices[module]);
}

/* How many channels, pins or registers a defect can be at; 0 if it has no place. */
static unsigned n_places(enum defect defect)
{
	if (defect < DEFECT_CELL_PIN_OPEN)
		return N_CELLS;
	if (defect == DEFECT_CELL_PIN_OPEN)
		return N_CELLS + 1;
	if (defect < DEFECT_REGISTER_UPSET)
		return N_AUX;
	return defect == DEFECT_REGISTER_UPSET ? N_REGISTERS : 0;
}

static int set_defect(struct sim_chips *chain, size_t module, const char *name, unsigned where, bool present)
{
	unsigned defect = 0;

	while (defect_names[defect] && strcmp(defect_names[defect], name) != 0)
		defect++;
	if (defect == DEFECT_COUNT)
		return -ENOENT;
	if (n_places(defect) == 0)
		where = 0;
	if (module >= chain->n_devices || (where > 0 && where >= n_places(defect)))
		return -ERANGE;

	struct device *device = &chain->devices[defect == DEFECT_BRIDGE_FMEA ? 0 : module];

	/* These two happen once, and leave nothing to repair. */
	if (defect == DEFECT_REGISTER_UPSET) {
		if (present)
			maxsim_upset(device, where);
	} else if (defect == DEFECT_BRIDGE_RESET) {
		if (present)
			maxsim_bridge_reset(&chain->bridge, chain->bridge.now_us);
	} else {
		device->defects[defect] = (device->defects[defect] & ~BIT(where)) | when(present, BIT(where));
	}
	maxsim_settle(device);
	return 0;
}

static uint16_t peek(struct sim_chips *chain, size_t module, unsigned address)
{
	return maxsim_peek(&chain->devices[module], address);
}

static unsigned violations(struct sim_chips *chain, const char **first)
{
	if (first)
		*first = chain->first_violation;
	return chain->n_violations;
}

const struct sim_model max17852_model = {
	.chips = (const char *const[]){ "max17852", NULL },
	.create = create,
	.destroy = destroy,
	.advance = advance,
	.spi = spi,
	.uart = maxsim_uart,
	.set_pin = set_pin,
	.alert_pin_high = alert_pin_high,
	.reset = reset,
	.set_defect = set_defect,
	.defects = defect_names,
	.peek = peek,
	.violations = violations,
};
