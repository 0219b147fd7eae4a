/* One device's power, clock, supervisors and digital pins. */
#include <string.h>

#include "chip.h"

#define HOT_C 120.0
#define THERMAL_SHUTDOWN_C 145.0
#define SWPOR_KEEPS 0xfdf2 /* of DEVCFG1 */
#define SWPOR_US 100

static void clear_logic(struct device *device)
{
	maxsim_load_defaults(device);
	device->scan = (struct scan){ .min_max = device->reg[MINMAXCELL] };
	device->balance = (struct balance){ 0 };
	device->i2c_end_us = NEVER_US;
	device->deaf_until_us = 0;
	device->spi_errors = 0;
}

void maxsim_power_on_reset(struct device *device)
{
	clear_logic(device);
	device->baud = 0;
	memset(device->receivers, 0, sizeof(device->receivers));
}

void maxsim_soft_reset(struct device *device)
{
	uint16_t address = device->reg[ADDRESS], interface = device->reg[DEVCFG1] & SWPOR_KEEPS;

	clear_logic(device);
	device->reg[ADDRESS] = address;
	device->reg[DEVCFG1] = interface;
	device->deaf_until_us = device->now_us + SWPOR_US;
}

static void set_power(struct device *device, bool on)
{
	if (device->powered == on)
		return;
	device->powered = on;
	device->ready_us = device->now_us + BOOT_US;
	maxsim_power_on_reset(device);
}

void maxsim_feed(struct device *device, uint64_t from_us, uint64_t until_us)
{
	if (!device->chain->fed_by_traffic)
		return;
	maxsim_run(device, from_us);
	device->fed_us = MAX(device->fed_us, until_us);
	if (!device->overheated)
		set_power(device, true);
}

static uint64_t starves_us(const struct device *device)
{
	if (!device->chain->fed_by_traffic || !device->powered)
		return NEVER_US;
	if (device->reg[DEVCFG2] & FORCEPOR)
		return device->fed_us + FORCEPOR_STARVE_US;

	uint64_t held_us = maxsim_held_until_us(device);

	return held_us == NEVER_US ? NEVER_US : MAX(held_us, device->fed_us) + STARVE_US;
}

static unsigned gpio_pins(const struct device *device)
{
	return FIELD_GET(GPIOEN, device->reg[AUXGPIOCFG]) & ~when(device->reg[AUXGPIOCFG] & I2CEN, I2C_PINS);
}

unsigned maxsim_analog_pins(const struct device *device)
{
	return ALL_AUX & ~gpio_pins(device) & ~when(device->reg[AUXGPIOCFG] & I2CEN, I2C_PINS);
}

static unsigned driven_high(const struct device *device)
{
	return gpio_pins(device) & device->reg[AUXGPIOCFG] & FIELD_GET(GPIODRV, device->reg[GPIOCFG]) &
	       ~device->defects[DEFECT_GPIO_STUCK_LOW];
}

unsigned maxsim_pin_levels(const struct device *device)
{
	unsigned inputs = gpio_pins(device) & ~(device->reg[AUXGPIOCFG] & GPIODIR);

	return driven_high(device) | (inputs & device->board->pin_levels & ~device->defects[DEFECT_GPIO_STUCK_LOW]);
}

unsigned maxsim_supply_cell(const struct device *device)
{
	unsigned pack = device->reg[PACKCFG], top = FIELD_GET(TOPCELL1, pack);

	return when((pack & FLXPCKEN) == FLXPCKEN && top == FIELD_GET(TOPCELL2, pack) && top >= LOWEST_TAP &&
			    top <= N_CELLS,
		    top);
}

static void supervise(struct device *device)
{
	bool pump_off = has(device, DEFECT_HV_LOW) || (device->reg[DEVCFG2] & HVCPDIS);

	device->reg[FMEA1] |= when(has(device, DEFECT_OSCILLATOR), ALRTOSC);
	device->reg[FMEA2] |= when(device->board->die_c > HOT_C, ALRTTEMP);
	if (device->chain->link == BUS_SPI)
		device->reg[STATUS2] |= when(has(device, DEFECT_SPI_OSCILLATOR), ALRTOSC3) |
					when(has(device, DEFECT_SPI_INTERNAL_BUS), ALRTINTBUS);
	for (unsigned pins = maxsim_analog_pins(device); pins; pins &= pins - 1)
		device->reg[ALRTAUXPRTCT] |=
			when(maxsim_aux_overdriven(device, (unsigned)__builtin_ctz(pins)), pins & -pins);

	if (device->reg[STATUS1] & ALRTRST)
		return;
	device->reg[FMEA1] |= when(has(device, DEFECT_VDDL_OPEN), ALRTVDDL) |
			      when(has(device, DEFECT_GNDL_OPEN), ALRTGNDL) |
			      when(pump_off && !has(device, DEFECT_HV_MONITOR_DEAD), ALRTHVUV) |
			      when(has(device, DEFECT_HV_HIGH), ALRTHVOV);
	device->reg[FMEA2] |= when(has(device, DEFECT_DCIN_MUX) && (device->reg[PACKCFG] & FLXPCKEN), ALRTDCINMUX);
}

static void settle_power(struct device *device)
{
	const struct sim_chips *chain = device->chain;

	device->overheated = device->board->die_c > (device->overheated ? THERMAL_RESTART_C : THERMAL_SHUTDOWN_C);
	if ((has(device, DEFECT_NO_EXTERNAL_DCIN) && !(device->reg[PACKCFG] & FLXPCKEN)) ||
	    (has(device, QUIRK_FORCEPOR_WINS) && (device->reg[DEVCFG2] & FORCEPOR)) || device->overheated ||
	    starves_us(device) <= device->now_us)
		set_power(device, false);
	if (!chain->fed_by_traffic)
		set_power(device, chain->shdnl_high && !device->overheated);
}

void maxsim_settle(struct device *device)
{
	settle_power(device);
	if (device->powered)
		supervise(device);
	maxsim_settle_balancing(device);
	device->board->output_levels = (uint16_t)driven_high(device);
}

static void pass_time(struct device *device, uint64_t until_us)
{
	if (until_us <= device->now_us)
		return;
	for (unsigned closed = device->board->bleeding; closed; closed &= closed - 1)
		device->board->bled_s[__builtin_ctz(closed)] += (double)(until_us - device->now_us) / US_PER_S;
	device->now_us = until_us;
}

void maxsim_run(struct device *device, uint64_t until_us)
{
	for (;;) {
		uint64_t scan_us = device->scan.running ? device->scan.end_us : NEVER_US;
		uint64_t balance_us = maxsim_next_balance_event(device), off_us = starves_us(device);
		uint64_t next_us = MIN(MIN(scan_us, balance_us), MIN(device->i2c_end_us, off_us));

		if (next_us > until_us)
			break;
		pass_time(device, next_us);
		if (next_us == scan_us)
			maxsim_finish_scan(device);
		else if (next_us == balance_us)
			maxsim_balance_event(device);
		else if (next_us == device->i2c_end_us)
			maxsim_finish_i2c(device);
		maxsim_settle(device);
	}
	pass_time(device, until_us);
}
