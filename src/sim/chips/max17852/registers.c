/* Reset values, summary bits, write protection and the side effects of access. */
#include <string.h>

#include "chip.h"

#define MODEL_AND_VERSION 0x8527
#define LATER_VERSION 0x8528
#define MAX17853_VERSION 0x8537

/* The registers that simply store what is written, with the bits that exist. */
static const struct {
	uint8_t first, last;
	uint16_t bits;
} stored[] = {
	{ ADDRESS, ADDRESS, 0x7fe0 },
	{ DEVCFG1, DEVCFG1, 0xfeff },
	{ DEVCFG2, DEVCFG2, 0xef77 },
	{ AUXGPIOCFG, AUXGPIOCFG, 0x8f0f },
	{ GPIOCFG, GPIOCFG, 0x0f00 },
	{ PACKCFG, PACKCFG, 0xefff },
	{ ALRTIRQEN, ALRTIRQEN, 0xbfff },
	{ ALRTOVEN, ALRTUVEN, 0xffff },
	{ ALRTAUXOVEN, ALRTAUXUVEN, 0x000f },
	{ ALRTCALTST, ALRTCALTST, 0x001f },
	{ CELL_LIMITS, COMPOVTH - 1, 0xfffc },
	{ COMPOVTH, COMPACCUVTH, 0xffc0 },
	{ BALSHRTTHR, BALHIGHTHR, 0xfffc },
	{ POLARITYCTRL, POLARITYCTRL, 0xbfff },
	{ AUXREFCTRL, AUXREFCTRL, 0x000f },
	{ AUXTIME, AUXTIME, 0x03ff },
	{ ACQCFG, ACQCFG, 0xffc0 },
	{ BALSWDLY, MEASUREEN1, 0xffff },
	{ MEASUREEN2, MEASUREEN2, 0x800f },
	{ ADCTEST1A, ADCTEST1A, 0x8fff },
	{ ADCTEST1B, ADCTEST2B, 0x0fff },
	{ DIAGCFG, CTSTCFG, 0xffff },
	{ AUXTSTCFG, AUXTSTCFG, 0x003f },
	{ DIAGGENCFG, DIAGGENCFG, 0xf800 },
	{ BALSWCTRL, BALSWCTRL, 0x3fff },
	{ BALEXP1, BALEXP14, 0x03ff },
	{ BALAUTOUVTHR, BALAUTOUVTHR, 0xfffd },
	{ BALDLYCTRL, BALDLYCTRL, 0x0307 },
	{ BALCTRL, BALCTRL, 0x3fff },
	{ I2CPNTR, I2CWDATA2, 0xffff },
	{ I2CCFG, I2CCFG, 0xfc3f },
	{ I2CSEND, I2CSEND, 0xffff },
};

static unsigned stored_bits(unsigned address)
{
	for (size_t i = 0; i < ARRAY_SIZE(stored); i++)
		if (address >= stored[i].first && address <= stored[i].last)
			return stored[i].bits;
	return 0;
}

void maxsim_load_defaults(struct device *device)
{
	static const uint16_t defaults[N_REGISTERS] = {
		[ADDRESS] = 0x8000,	[STATUS1] = 0x4000,	 [MINMAXCELL] = 0x0f0f,	  [DEVCFG1] = 0xc100,
		[DEVCFG2] = 0x4000,	[AUXGPIOCFG] = 0x0f00,	 [PACKCFG] = 0xefff,	  [ALRTIRQEN] = 0x3fff,
		[MSMTCH] = 0xfffc,	[COMPOVTH] = 0xffc0,	 [COMPAUXROVTH] = 0xffc0, [COMPAUXAOVTH] = 0xffc0,
		[COMPACCOVTH] = 0xffc0, [BALAUTOUVTHR] = 0xfffc, [I2CCFG] = 0xa000,	  [I2CSEND] = 0x2800,
	};
	static const uint8_t limits[] = { CELL_LIMITS, BIPOLAR_LIMITS,	 BLOCK_LIMITS,
					  CSA_LIMITS,  AUX_RATIO_LIMITS, AUX_ABSOLUTE_LIMITS };

	memcpy(device->reg, defaults, sizeof(defaults));
	for (size_t i = 0; i < ARRAY_SIZE(limits); i++)
		device->reg[limits[i] + OVER_CLEAR] = device->reg[limits[i] + OVER_SET] = ADC_CODE;
}

void maxsim_upset(struct device *device, unsigned address)
{
	unsigned bits = stored_bits(address);

	device->reg[address] ^= bits & -bits;
}

static unsigned status2(const struct device *device)
{
	return device->reg[STATUS2] | when(device->spi_errors & (SPI_RW_ERROR | SPI_TIMEOUT), ALRTSPI) |
	       when((device->reg[I2CCFG] & I2CALRTEN) && maxsim_i2c_faults(device), ALRTI2C);
}

static unsigned fmea1(const struct device *device)
{
	bool fresh = device->reg[STATUS1] & ALRTRST;

	return device->reg[FMEA1] | when(device->receivers[PATH_UP].single_ended, fresh ? ALRTCOMMSEL2 : ALRTCOMMSEL1) |
	       when(device->receivers[PATH_DOWN].single_ended, fresh ? ALRTCOMMSEU2 : ALRTCOMMSEU1);
}

static unsigned fmea2(const struct device *device)
{
	return device->reg[FMEA2] | when(device->reg[ALRTAUXPRTCT], ALRTAUXPRTCTSUM) |
	       when(device->reg[SCANCTRL] & SCANTIMEOUT, ALRTSCANTIMEOUT);
}

static unsigned alert_summary(const struct device *device)
{
	static const uint8_t from_bit_15[] = { ALRTOVCELL, ALRTCOMPOV,	  ALRTUVCELL, ALRTCOMPUV,
					       ALRTAUXOV,  ALRTCOMPAUXOV, ALRTAUXUV,  ALRTCOMPAUXUV };
	unsigned summary = device->reg[ALRTSUM] | device->reg[ALRTCALTST];

	for (size_t i = 0; i < ARRAY_SIZE(from_bit_15); i++)
		summary |= when(device->reg[from_bit_15[i]], BIT(15 - i));
	return summary;
}

static unsigned status1(const struct device *device)
{
	const uint16_t *reg = device->reg;
	unsigned interface = status2(device), pec = ALRTPECUP | ALRTPECDN;
	bool swapped = has(device, QUIRK_FMEA_SWAPPED);

	if (has(device, DEFECT_ALERT_LOGIC_DEAD))
		return reg[STATUS1] & ALRTRST;
	return reg[STATUS1] | when(reg[SCANCTRL] & SCANDONE, ALRTSCAN) |
	       when(reg[ALRTOVCELL] | reg[ALRTCOMPOV], ALRTCELLOVST) |
	       when(reg[ALRTUVCELL] | reg[ALRTCOMPUV], ALRTCELLUVST) |
	       when(reg[ALRTAUXOV] | reg[ALRTCOMPAUXOV], ALRTAUXOVST) |
	       when(reg[ALRTAUXUV] | reg[ALRTCOMPAUXUV], ALRTAUXUVST) |
	       when(reg[ALRTSUM] & (ALRTCSAOV | ALRTCSAUV), ALRTCSAST) |
	       when((interface & pec) || (device->spi_errors & SPI_CRC_ERROR), ALRTPEC) |
	       when(interface & ~pec, ALRTINTRFC) |
	       when((reg[ALRTSUM] | reg[ALRTCALTST]) & CALIBRATION_ALERTS, ALRTCAL) |
	       when(reg[STATUS3] & ~when(!(reg[BALCTRL] & CBDONEALRTEN), ALRTCBDONE), ALRTCBAL) |
	       when(fmea2(device), swapped ? ALRTFMEA1 : ALRTFMEA2) |
	       when(fmea1(device), swapped ? ALRTFMEA2 : ALRTFMEA1);
}

unsigned maxsim_alerts(const struct device *device)
{
	return status1(device) & (device->reg[ALRTIRQEN] | ALRTRST);
}

uint16_t maxsim_peek(const struct device *device, unsigned address)
{
	unsigned state = FIELD_PREP(CBACTIVE, device->balance.state);

	switch (address) {
	case VERSION:
		if (has(device, DEFECT_WRONG_MODEL))
			return MAX17853_VERSION;
		return has(device, QUIRK_OTHER_VERSION) ? LATER_VERSION : MODEL_AND_VERSION;
	case STATUS1:
		return status1(device);
	case STATUS2:
		return status2(device);
	case FMEA1:
		return fmea1(device);
	case FMEA2:
		return fmea2(device);
	case ALRTSUM:
		return alert_summary(device);
	case GPIOCFG:
		return device->reg[GPIOCFG] | maxsim_pin_levels(device);
	case BALCTRL:
	case BALUVSTAT:
		return device->reg[address] | state;
	case BALSTAT:
		return maxsim_balance_status(device) | state;
	case BALDATA:
		return (device->reg[SCANCTRL] & DATARDY) | state;
	}
	if (address >= N_REGISTERS)
		return 0;
	if (address >= ID1)
		return device->rom[address - ID1] ^ when(address == OTP2 && has(device, DEFECT_ROM_CRC), 1);
	if (address >= AUX0 && address <= AUX3 && !(maxsim_analog_pins(device) & BIT(address - AUX0)))
		return 0;
	return device->reg[address];
}

uint16_t maxsim_read(struct device *device, unsigned address)
{
	if ((address == I2CRDATA1 || address == I2CRDATA2) && maxsim_i2c_busy(device) &&
	    (device->reg[I2CSEND] & I2CRWB))
		device->reg[I2CSTAT] |= I2CRJCT;
	return maxsim_peek(device, address);
}

void maxsim_reject(struct device *device, const char *rule)
{
	device->reg[STATUS2] |= ALRTRJCT;
	maxsim_violation(device->chain, rule);
}

static bool scan_locks(const struct device *device, unsigned address, unsigned value)
{
	if (!device->scan.running || address == SWACTION)
		return false;
	return FIELD_GET(SCANCFG, device->scan.control) == SCAN_CALIBRATION || address == PACKCFG ||
	       (address >= ALRTOVEN && address <= DIAGGENCFG && address != SCANCTRL) ||
	       (address == BALAUTOUVTHR && (value & CBUVMINCELL));
}

static bool accepts(struct device *device, unsigned address, unsigned value)
{
	if (scan_locks(device, address, value)) {
		maxsim_reject(device, "a setting was written during a scan or calibration");
	} else if (maxsim_balancing_locks(device, address)) {
		maxsim_reject(device, "a register was written that the balancing mode locks");
	} else if (address >= I2CPNTR && address <= I2CSEND && address != I2CSTAT && maxsim_i2c_busy(device)) {
		device->reg[I2CSTAT] |= I2CRJCT;
		maxsim_violation(device->chain, "an I2C register was written during a transfer");
	} else {
		return true;
	}
	return false;
}

static void drop_disabled_alerts(struct device *device)
{
	uint16_t *reg = device->reg;

	for (unsigned under = 0; under < 2; under++) {
		unsigned enabled = reg[ALRTOVEN + under];

		reg[ALRTOVCELL + under] &= enabled;
		reg[ALRTCOMPOV + under] &= enabled;
		reg[ALRTAUXOV + under] &= reg[ALRTAUXOVEN + under];
		reg[ALRTCOMPAUXOV + under] &= reg[ALRTAUXOVEN + under];
		reg[STATUS1] &= ~when(!(enabled & BLOCKEN), ALRTBLKOVST >> under);
		reg[ALRTSUM] &= ~when(!(enabled & CSAEN), ALRTCSAOV >> under);
	}
}

static void take_minimum_as_threshold(struct device *device)
{
	unsigned cell = FIELD_GET(MINCELL, device->reg[MINMAXCELL]);
	bool usable = cell >= 1 && cell <= N_CELLS && !(device->reg[POLARITYCTRL] & MINMAXPOL);

	device->reg[BALAUTOUVTHR] = (usable ? device->reg[CELL1 + cell - 1] : ADC_CODE) | CBUVMINCELL;
}

static void check_supply_cell(struct device *device)
{
	unsigned top = maxsim_supply_cell(device);

	if (top > 0 && device->board->config && device->board->config->channels >> top)
		maxsim_violation(device->chain,
				 "TOPCELL is below the highest cell, which ties that cell to a lower pin");
}

static void clear_flags(struct device *device, unsigned address, unsigned value)
{
	device->reg[address] &= value | when(address == STATUS1, ~ALRTRST);
	if (address == STATUS2 && !(value & ALRTSPI))
		device->spi_errors = 0;
	if (address == FMEA2)
		device->reg[FMEA2] |= value & ALRTUSER;
}

static void act_on_write(struct device *device, unsigned address, uint16_t value)
{
	switch (address) {
	case ADDRESS:
		device->reg[ADDRESS] |= value & ADDRUNLOCK;
		break;
	case SWACTION:
		if (value & SWPOR)
			maxsim_soft_reset(device);
		break;
	case AUXGPIOCFG:
		device->reg[ALRTAUXPRTCT] = 0;
		break;
	case PACKCFG:
		check_supply_cell(device);
		break;
	case SCANCTRL:
		maxsim_write_scan_control(device, value);
		break;
	case BALSWCTRL:
		if (value & CBRESTART)
			maxsim_restart_balance_timer(device);
		break;
	case BALAUTOUVTHR:
		if (value & CBUVMINCELL)
			take_minimum_as_threshold(device);
		break;
	case BALCTRL:
		maxsim_start_balancing(device);
		break;
	case BALDATA:
		device->reg[SCANCTRL] &= value | ~DATARDY;
		if ((value & CBSCAN) && maxsim_balancing_measures(device))
			maxsim_transfer_results(device, true);
		break;
	case I2CSEND:
		maxsim_start_i2c(device);
		break;
	}
}

void maxsim_write(struct device *device, unsigned address, uint16_t value)
{
	if (address >= N_REGISTERS || !accepts(device, address, value))
		return;

	unsigned bits = stored_bits(address);

	device->reg[address] = (device->reg[address] & ~bits) | (value & bits);
	if ((address >= STATUS1 && address <= FMEA2) || address == I2CSTAT)
		clear_flags(device, address, value);
	else if (address >= ALRTOVEN && address <= ALRTAUXUVEN)
		drop_disabled_alerts(device);
	else
		act_on_write(device, address, value);
	maxsim_settle(device);
}
