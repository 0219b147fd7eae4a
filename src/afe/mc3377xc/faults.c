/* The three fault registers: what each flag means, and how it is cleared. */
#include <stdio.h>

#include "afe/mc3377xc/device.h"

/* These are set on a healthy board: without an EEPROM, with three low cells, at a long scan period. */
#define FAULT1_HARMLESS (FAULT1_I2C_ERR | FAULT1_VPWR_LV | FAULT1_COM_LOSS | FAULT1_CSB_WUP | FAULT1_GPIO0_WUP)

#define MUTE_US (2 * US_PER_S)

static const struct flag {
	uint8_t address;
	uint16_t bit;
	unsigned alarm; /* 0 for one that is only shown on request */
	const char *name, *meaning;
	bool mc33772c_only;
} flags[] = {
	{ REG_FAULT1, FAULT1_CT_OV, ALARM_OVERVOLTAGE, "CT_OV_FLT", "a cell is above the backstop" },
	{ REG_FAULT1, FAULT1_CT_UV, ALARM_UNDERVOLTAGE, "CT_UV_FLT", "a cell is below the backstop" },
	{ REG_FAULT1, FAULT1_AN_OT, ALARM_TEMPERATURE, "AN_OT_FLT", "a thermistor is hotter than the backstop" },
	{ REG_FAULT1, FAULT1_AN_UT, ALARM_TEMPERATURE, "AN_UT_FLT", "a thermistor is colder than the backstop" },
	{ REG_FAULT2, FAULT2_IC_TSD, ALARM_TEMPERATURE, "IC_TSD_FLT", "the chip has been in thermal shutdown" },
	{ REG_FAULT1, FAULT1_VPWR_OV, ALARM_INTERNAL, "VPWR_OV_FLT", "the supply is too high" },
	{ REG_FAULT2, FAULT2_VANA_UV, ALARM_INTERNAL, "VANA_UV_FLT", "the analog supply is too low" },
	{ REG_FAULT2, FAULT2_VANA_OV, ALARM_INTERNAL, "VANA_OV_FLT", "the analog supply is too high" },
	{ REG_FAULT2, FAULT2_VCOM_UV, ALARM_INTERNAL, "VCOM_UV_FLT", "VCOM is too low" },
	{ REG_FAULT2, FAULT2_VCOM_OV, ALARM_INTERNAL, "VCOM_OV_FLT", "VCOM is too high" },
	{ REG_FAULT2, FAULT2_ADC1_A, ALARM_INTERNAL, "ADC1_A_FLT", "ADC1-A misreads its reference" },
	{ REG_FAULT2, FAULT2_ADC1_B, ALARM_INTERNAL, "ADC1_B_FLT", "ADC1-B misreads its reference" },
	{ REG_FAULT2, FAULT2_GND_LOSS, ALARM_INTERNAL, "GND_LOSS_FLT", "a ground pin is open" },
	{ REG_FAULT2, FAULT2_DED_ERR, ALARM_INTERNAL, "DED_ERR_FLT", "the calibration has a double error" },
	{ REG_FAULT2, FAULT2_FUSE_ERR, ALARM_INTERNAL, "FUSE_ERR_FLT", "the calibration did not load" },
	{ REG_FAULT3, FAULT3_VCP_UV, ALARM_INTERNAL, "VCP_UV", "the charge pump is too low", true },
	{ REG_SYS_CFG2, CFG2_VPRE_UV, ALARM_INTERNAL, "VPRE_UV", "the pre-regulator is too low", true },
	{ REG_FAULT2, FAULT2_GPIO_SHORT, ALARM_ADVISORY, "GPIO_SHORT_FLT", "an output is shorted" },
	{ REG_FAULT2, FAULT2_OSC_ERR, ALARM_ADVISORY, "OSC_ERR_FLT", "the sleep oscillator is out of range" },
	{ REG_FAULT1, FAULT1_COM_ERR_OVR, ALARM_ADVISORY, "COM_ERR_OVR_FLT", "over 255 requests arrived spoilt" },
	{ REG_FAULT1, FAULT1_POR, 0, "POR", "power-on reset" },
	{ REG_FAULT1, FAULT1_RESET, 0, "RESET_FLT", "reset by pin, command, silence or oscillator" },
	{ REG_FAULT1, FAULT1_VPWR_LV, 0, "VPWR_LV_FLT", "the supply has been low" },
	{ REG_FAULT1, FAULT1_COM_LOSS, 0, "COM_LOSS_FLT", "256 ms have passed without a request" },
	{ REG_FAULT1, FAULT1_COM_ERR, 0, "COM_ERR_FLT", "a request arrived spoilt" },
	{ REG_FAULT1, FAULT1_CSB_WUP, 0, "CSB_WUP_FLT", "woken by CSB" },
	{ REG_FAULT1, FAULT1_GPIO0_WUP, 0, "GPIO0_WUP_FLT", "woken by GPIO0" },
	{ REG_FAULT1, FAULT1_I2C_ERR, 0, "I2C_ERR_FLT", "no EEPROM answers, which is normal without one" },
	{ REG_FAULT1, FAULT1_IS_OL, 0, "IS_OL_FLT", "the shunt is open" },
	{ REG_FAULT1, FAULT1_IS_OC, 0, "IS_OC_FLT", "too much current in sleep" },
	{ REG_FAULT2, FAULT2_IDLE_MODE, 0, "IDLE_MODE_FLT", "the chip has been idle" },
	{ REG_FAULT2, FAULT2_AN_OPEN, 0, "AN_OPEN_FLT", "an analog pin is open" },
	{ REG_FAULT2, FAULT2_CB_SHORT, 0, "CB_SHORT_FLT", "a balancing resistor is shorted" },
	{ REG_FAULT2, FAULT2_CB_OPEN, 0, "CB_OPEN_FLT", "a balancing resistor is open" },
	{ REG_FAULT3, FAULT3_CC_OVR, 0, "CC_OVR_FLT", "the coulomb counter has rolled over, as it is meant to" },
	{ REG_FAULT3, FAULT3_DIAG_TO, 0, "DIAG_TO_FLT", "a diagnostic timed out" },
	{ REG_FAULT3, GENMASK(12, 0), 0, "EOT_CBx", "a balancing timer ran out" },
};

/* A summary flag falls only when the register with its details is cleared. */
static const struct detail {
	uint8_t address;
	uint16_t bit;
	uint8_t detail_address;
	uint16_t detail_bits;
	const char *place;
	unsigned first_place;
} details[] = {
	{ REG_FAULT1, FAULT1_CT_OV, REG_CELL_OV_FLT, ALL_CHANNELS, "CT", 1 },
	{ REG_FAULT1, FAULT1_CT_UV, REG_CELL_UV_FLT, ALL_CHANNELS, "CT", 1 },
	{ REG_FAULT1, FAULT1_AN_OT, REG_AN_OT_UT_FLT, UPPER_PINS, "AN", 0 },
	{ REG_FAULT1, FAULT1_AN_UT, REG_AN_OT_UT_FLT, ALL_PINS, "AN", 0 },
	{ REG_FAULT2, FAULT2_GPIO_SHORT, REG_GPIO_SHORT_AN_OPEN, UPPER_PINS, "GPIO", 0 },
	{ REG_FAULT2, FAULT2_AN_OPEN, REG_GPIO_SHORT_AN_OPEN, ALL_PINS, "AN", 0 },
	{ REG_FAULT2, FAULT2_CB_SHORT, REG_CB_SHORT_FLT, ALL_CHANNELS, "CB", 1 },
	{ REG_FAULT2, FAULT2_CB_OPEN, REG_CB_OPEN_FLT, ALL_CHANNELS, "CB", 1 },
	{ REG_FAULT1, FAULT1_COM_ERR | FAULT1_COM_ERR_OVR, REG_COM_STATUS, COM_ERR_COUNT },
};

static bool is_set(const struct afe *afe, const struct device *device, const struct flag *flag)
{
	return (reg(device, flag->address) & flag->bit) && (!flag->mc33772c_only || is_mc33772c(afe));
}

#define FOR_EACH_SET_FLAG(afe, device) \
	for (const struct flag *flag = flags; flag < flags + ARRAY_SIZE(flags); flag++) \
		if (is_set(afe, device, flag))

/* " on CT3", for the first place that the flag's details name, or nothing. */
static void name_place(const struct device *device, const struct flag *flag, char *text, size_t size)
{
	text[0] = '\0';
	for (const struct detail *detail = details; detail < details + ARRAY_SIZE(details); detail++) {
		unsigned places = FIELD_GET(detail->detail_bits, reg(device, detail->detail_address));

		if (detail->address == flag->address && detail->bit == flag->bit && places)
			snprintf(text, size, " on %s%u", detail->place,
				 (unsigned)__builtin_ctz(places) + detail->first_place);
	}
}

void mc3377xc_queue_clear_faults(struct afe *afe, struct device *device)
{
	static const uint8_t cleared[] = { REG_CELL_OV_FLT,  REG_CELL_UV_FLT,  REG_CB_OPEN_FLT,
					   REG_CB_SHORT_FLT, REG_AN_OT_UT_FLT, REG_GPIO_SHORT_AN_OPEN,
					   REG_COM_STATUS,   REG_FAULT1,       REG_FAULT3 };

	for (size_t i = 0; i < ARRAY_SIZE(cleared); i++)
		queue_write(afe, device, cleared[i], 0);
	queue_write(afe, device, REG_FAULT2, FAULT2_IC_TSD | FAULT2_FUSE_ERR);
}

/* Reads each set flag's details and clears them. Writing 1 leaves a flag alone, so none is lost unseen. */
static void queue_details_and_clear(struct afe *afe, struct device *device)
{
	for (const struct detail *detail = details; detail < details + ARRAY_SIZE(details); detail++)
		if (reg(device, detail->address) & detail->bit)
			queue_read(afe, device, detail->detail_address, 1);
	for (const struct detail *detail = details; detail < details + ARRAY_SIZE(details); detail++)
		if (reg(device, detail->address) & detail->bit)
			queue_write(afe, device, detail->detail_address, (uint16_t)~detail->detail_bits);

	queue_write(afe, device, REG_FAULT1, (uint16_t)~reg(device, REG_FAULT1));
	/* Nothing would set FUSE_ERR_FLT again before the next reset, and the calibration is missing until then. */
	if (reg(device, REG_FAULT2))
		queue_write(afe, device, REG_FAULT2, (uint16_t)~reg(device, REG_FAULT2) | FAULT2_FUSE_ERR);
}

static bool has_news(const struct device *device)
{
	return (reg(device, REG_FAULT1) & ~FAULT1_HARMLESS) || reg(device, REG_FAULT2);
}

static void take_supply_flags(struct afe *afe, struct device *device)
{
	unsigned fault3 = reg(device, REG_FAULT3) & ~FAULT3_CC_OVR;
	bool vpre_low = is_mc33772c(afe) && (reg(device, REG_SYS_CFG2) & CFG2_VPRE_UV);

	device->weak_supply = vpre_low || (is_mc33772c(afe) && (fault3 & FAULT3_VCP_UV));
	if (fault3)
		queue_write(afe, device, REG_FAULT3, (uint16_t)~fault3);
	if (vpre_low)
		queue_write(afe, device, REG_SYS_CFG2, device->settings[REG_SYS_CFG2]);
}

/* The cyclic conversions set these flags for any spike. Those that are returned have a cause in this scan too. */
static unsigned lasting_limits(const struct afe *afe, const struct device *device, const struct module_scan *module)
{
	static const struct {
		uint16_t bit;
		enum limit_id limit;
	} limits[] = {
		{ FAULT1_CT_OV, LIMIT_CELL_OVERVOLTAGE },
		{ FAULT1_CT_UV, LIMIT_CELL_UNDERVOLTAGE },
		{ FAULT1_AN_OT, LIMIT_DISCHARGE_OVERTEMPERATURE },
		{ FAULT1_AN_UT, LIMIT_DISCHARGE_UNDERTEMPERATURE },
	};
	unsigned lasting = 0;

	for (size_t i = 0; i < ARRAY_SIZE(limits); i++)
		if ((reg(device, REG_FAULT1) & limits[i].bit) &&
		    afe_readings_past(afe->context, device->node.position, module, limits[i].limit))
			lasting |= limits[i].bit;
	return lasting;
}

static void raise_alarms(const struct afe *afe, struct device *device, struct module_scan *module)
{
	char place[16];

	FOR_EACH_SET_FLAG(afe, device) {
		if (!flag->alarm || (flag->mc33772c_only && !device->weak_supply))
			continue;
		name_place(device, flag, place, sizeof(place));
		if (flag->address != REG_FAULT1 || !(flag->bit & FAULT1_LIMITS))
			afe_scan_alarm(module, flag->alarm, "%s%s: %s", flag->name, place, flag->meaning);
		else if (flag->bit & lasting_limits(afe, device, module))
			afe_scan_undelayed_alarm(module, flag->alarm, "%s%s: %s", flag->name, place, flag->meaning);
	}

	if (reg(device, REG_FAULT1) & (FAULT1_COM_ERR | FAULT1_COM_ERR_OVR))
		device->n_rejected += FIELD_GET(COM_ERR_COUNT, reg(device, REG_COM_STATUS));
	if ((reg(device, REG_FAULT2) & FAULT2_CB_SHORT) && !device->node.failure) {
		/* The chip has switched that channel off. The diagnostic will tell when it may be used again. */
		device->balancers_shorted |= reg(device, REG_CB_SHORT_FLT);
		device->failed_checks |= BIT(CHECK_BALANCERS_SHORTED);
		snprintf(device->failure_details[CHECK_BALANCERS_SHORTED], DETAIL_SIZE, "CB%d is shorted",
			 __builtin_ffs(device->balancers_shorted));
	}
}

/* FAULT3 and VPRE_UV would lengthen every scan by a sixth, so the modules take turns while all is well. */
static bool has_supply_turn(const struct afe *afe, const struct device *device)
{
	return device->node.position == afe->supply_turn || device->weak_supply;
}

void mc3377xc_queue_faults_read(struct afe *afe, struct device *device)
{
	queue_read(afe, device, REG_FAULT1, has_supply_turn(afe, device) ? 3 : 2);
	if (has_supply_turn(afe, device))
		queue_read(afe, device, REG_SYS_CFG2, 1);
}

/*
 * Each edge of the alert line starts a scan, and a lasting cause would make one per conversion. So an undervoltage or
 * overvoltage, which can take hours to cure, stays off the pin while scans are reporting it.
 */
static void mute_reported_limits(struct afe *afe, struct device *device, const struct module_scan *module)
{
	unsigned present = lasting_limits(afe, device, module) & (FAULT1_CT_OV | FAULT1_CT_UV);

	if (!present && !device->muted)
		return;
	if (present)
		device->muted_until_us = now_us(afe) + MUTE_US;
	if (present == device->muted || (!present && now_us(afe) < device->muted_until_us))
		return;

	device->muted = present;
	mc3377xc_update_settings(afe, device);
}

void mc3377xc_take_faults(struct afe *afe, uint64_t set, struct chain_scan *scan)
{
	FOR_EACH_DEVICE(afe, set)
		mute_reported_limits(afe, device, &scan->modules[device->node.position]);
	FOR_EACH_DEVICE(afe, set)
		if (has_news(device))
			queue_details_and_clear(afe, device);
	mc3377xc_flush(afe->link);

	FOR_EACH_DEVICE(afe, set) {
		if (has_supply_turn(afe, device))
			take_supply_flags(afe, device);
		if (has_news(device) || device->weak_supply)
			raise_alarms(afe, device, &scan->modules[device->node.position]);
	}
	mc3377xc_flush(afe->link);
	afe->supply_turn = (afe->supply_turn + 1) % afe->n_devices;
}

void mc3377xc_report_faults(const struct afe *afe, const struct device *device, struct report *report)
{
	char place[16];

	FOR_EACH_SET_FLAG(afe, device) {
		name_place(device, flag, place, sizeof(place));
		report_add(report, flag->name, "set", "%s%s", flag->meaning, place);
	}
}

const char *mc3377xc_defect_flag(const struct afe *afe, const struct device *device)
{
	FOR_EACH_SET_FLAG(afe, device)
		if (flag->alarm & (ALARM_INTERNAL | ALARM_ADVISORY))
			return flag->meaning;
	return NULL;
}
