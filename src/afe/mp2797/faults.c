/* The chip's own faults: what they mean, when they are cleared, and which MOSFET may be on meanwhile. */
#include <stdio.h>

#include "afe/mp2797/state.h"

/* Two checks have an interrupt but no fault bit; they take places that FT_STS2 leaves free. */
#define FT_REGIN BIT(16 + 4)
#define FT_ADC BIT(16 + 5)
/* This one is the driver's own. */
#define FT_RESETS BIT(31)
#define RESET_FORGIVEN_US (60 * US_PER_S)

#define FT_HELD (FT_OVERCURRENT | FT_SC_DCHG | FT_SC_CHG | FT_DRIVER)
#define OVERCURRENT_ALARMS (ALARM_CHARGE_OVERCURRENT | ALARM_DISCHARGE_OVERCURRENT)

/* Every cause raises a flag or a fault when it appears, so the live status of a quiet chip is read only this often. */
#define QUIET_SCANS 10

/* The gravest comes first, since it gives the text. */
static const struct protection {
	uint32_t fault, interrupt;
	enum module_alarm alarm;
	unsigned bars;
	const char *text;
	uint8_t status; /* the register and bits that show the cause, if any do */
	unsigned live;
} protections[] = {
	{ FT_SC_DCHG, 0, ALARM_SHORT_CIRCUIT, ACTIVE_CTRL, "discharge short circuit" },
	{ FT_SC_CHG, 0, ALARM_SHORT_CIRCUIT, ACTIVE_CTRL, "charge short circuit" },
	{ FT_OC2_DCHG, 0, ALARM_DISCHARGE_OVERCURRENT, ACTIVE_CTRL, "discharge over-current 2" },
	{ FT_OC1_DCHG, 0, ALARM_DISCHARGE_OVERCURRENT, ACTIVE_CTRL, "discharge over-current 1" },
	{ FT_OC_CHG, 0, ALARM_CHARGE_OVERCURRENT, ACTIVE_CTRL, "charge over-current" },
	{ FT_DRIVER, INT_FET_DRIVER, ALARM_SWITCH, ACTIVE_CTRL,
	  "turn-on failed: a short, too much load for the soft start, or the driver" },
	{ FT_RESETS, 0, ALARM_SWITCH, ACTIVE_CTRL,
	  "the chip keeps resetting with a MOSFET on, as a short would make it" },
	{ FT_OTP_CRC, 0, ALARM_INTERNAL, ACTIVE_CTRL, "OTP or MTP checksum error", REG_SELF_STS, OTP_CRC_OUTCOME },
	{ FT_3V3, INT_3V3, ALARM_INTERNAL, ACTIVE_CTRL, "3V3 under-voltage", REG_SELF_STS, V3P3_STS },
	{ FT_VDD, INT_VDD, ALARM_INTERNAL, ACTIVE_CTRL, "VDD under-voltage", REG_SELF_STS, VDD_STS },
	{ FT_REGIN, INT_REGIN, ALARM_INTERNAL, ACTIVE_CTRL, "REGIN under-voltage", REG_SELF_STS, REGIN_STS },
	{ FT_ADC, INT_SELF_TEST, ALARM_SELF_TEST, ACTIVE_CTRL, "ADC self-test failed", REG_SELF_STS, SELF_TEST_STS },
	{ FT_CELL_DEAD, INT_CELL_DEAD, ALARM_DEAD_CELL, ACTIVE_CTRL, "dead cell", REG_RD_CELL_DEAD, WHOLE_WORD },
	{ FT_DIE_TEMP, INT_DIE_TEMP, ALARM_TEMPERATURE, ACTIVE_CTRL, "die too hot", REG_RD_NTC_DIE,
	  DIE_TEMP_DIG_RT_STS },
	{ FT_PCB_HOT, INT_PCB_HOT, ALARM_TEMPERATURE, ACTIVE_CTRL, "board too hot", REG_RD_NTC_DIE, NTC_PCB_HOT_STS },
	{ FT_NTC_HOT, INT_NTC_HOT, ALARM_CHARGE_TEMPERATURE, ACTIVE_CHG, "cell NTC too hot", REG_RD_V_NTC3_LR,
	  NTC_CELL_RT_STS },
	{ FT_NTC_COLD, INT_NTC_COLD, ALARM_CHARGE_TEMPERATURE, ACTIVE_CHG, "cell NTC too cold", REG_RD_V_NTC4_LR,
	  NTC_CELL_RT_STS },
	{ FT_CELL_OV, INT_CELL_OV, ALARM_OVERVOLTAGE, ACTIVE_CHG, "cell over-voltage", REG_RD_CELL_OV, WHOLE_WORD },
	{ FT_CELL_UV, INT_CELL_UV, ALARM_UNDERVOLTAGE, ACTIVE_DSG, "cell under-voltage", REG_RD_CELL_UV, WHOLE_WORD },
	{ FT_VTOP_OV, INT_VTOP_OV, ALARM_OVERVOLTAGE, ACTIVE_CHG, "pack over-voltage", REG_PACK_UV_OV, VTOP_OV_RT_STS },
	{ FT_VTOP_UV, INT_VTOP_UV, ALARM_UNDERVOLTAGE, ACTIVE_DSG, "pack under-voltage", REG_PACK_UV_OV,
	  VTOP_UV_RT_STS },
	/* The core has trips of its own for these two, which name the cell or the tap. */
	{ FT_CELL_MSMT, 0, ALARM_ADVISORY, ACTIVE_CTRL, "cell mismatch", REG_CELL_MSMT_STS, CELL_MSMT_RT_STS },
	{ FT_OPEN_WIRE, 0, ALARM_ADVISORY, ACTIVE_CTRL, "open wire at power-up" },
};

#define FOR_EACH_PROTECTION(name) \
	for (const struct protection *(name) = protections; (name) < protections + ARRAY_SIZE(protections); (name)++)

static uint32_t pair(const struct afe *afe, uint8_t first)
{
	return afe->link.regs[first] | (uint32_t)afe->link.regs[first + 1] << 16;
}

static uint32_t latched(const struct afe *afe)
{
	return pair(afe, REG_FT_STS1) & FT_ALL;
}

static uint32_t flags(const struct afe *afe)
{
	return pair(afe, REG_RD_INT0) & INT_FLAGS;
}

/* A wrong answer would latch a trip, so on a link without CRC anything but silence has to be said twice. */
static int read_summary(struct afe *afe)
{
	int r = MP2797_READ(&afe->link, REG_PWR_STATUS, REG_ACT_CFG, REG_FET_STATUS, REG_RD_INT0, REG_RD_INT1,
			    REG_FT_STS1, REG_FT_STS2);

	if (r >= 0 && !afe->link.framing.crc && (flags(afe) || latched(afe)))
		r = MP2797_READ(&afe->link, REG_RD_INT0, REG_RD_INT1, REG_FT_STS1, REG_FT_STS2);
	return r;
}

int mp2797_faults_read(struct afe *afe)
{
	const uint16_t *regs = afe->link.regs;
	int r = read_summary(afe);

	if (r < 0)
		return r;

	if (afe->faults.quiet_scans && !flags(afe) && !latched(afe) && !afe->faults.reported &&
	    !afe->faults.dead_flag) {
		afe->faults.quiet_scans--;
		return 0;
	}

	r = MP2797_READ(&afe->link, REG_RD_CELL_UV, REG_RD_CELL_OV, REG_RD_CELL_DEAD, REG_CELL_MSMT_STS,
			REG_PACKFT_CTRL, REG_PACK_UV_OV, REG_RD_NTC_DIE, REG_RD_V_NTC4_LR, REG_RD_V_NTC3_LR,
			REG_SELF_STS, REG_OTP_CRC_STATUS, REG_NVM_CRC_STATUS);
	afe->faults.quiet_scans = r < 0 ? 0 : QUIET_SCANS;
	if (r < 0)
		return r;

	afe->faults.live = (regs[REG_OTP_CRC_STATUS] | regs[REG_NVM_CRC_STATUS]) & MEMORY_CRC_ERROR ? FT_OTP_CRC : 0;
	FOR_EACH_PROTECTION(protection)
	if (regs[protection->status] & protection->live)
		afe->faults.live |= protection->fault;
	return 0;
}

/* Which of FT_NTC this scan's readings show against a pair of the chip's thresholds. */
static uint32_t temperatures_beyond(const struct afe *afe, uint8_t hot_reg, uint8_t cold_reg)
{
	const struct module_config *module = afe->context->chain->modules;
	uint32_t beyond = 0;

	for (size_t i = 0; i < module->n_temperatures; i++) {
		unsigned code =
			(unsigned)mp2797_reading(afe, REG_RD_VNTC(module->temperatures[i].input), MONITOR_STEPS);

		if (code <= (mp2797_setting(&afe->settings, hot_reg) & MONITOR_VALUE))
			beyond |= FT_NTC_HOT;
		if (code > (mp2797_setting(&afe->settings, cold_reg) & MONITOR_VALUE))
			beyond |= FT_NTC_COLD;
	}
	return beyond;
}

static uint32_t temperatures_past(const struct afe *afe, const struct module_scan *module, enum limit_id hot,
				  enum limit_id cold)
{
	return (afe_readings_past(afe->context, 0, module, hot) ? FT_NTC_HOT : 0) |
	       (afe_readings_past(afe->context, 0, module, cold) ? FT_NTC_COLD : 0);
}

static uint32_t readings_past(const struct afe *afe, const struct module_scan *module)
{
	const struct limit_config *limits = afe->context->config->limits;
	double sum_v = 0;

	for (size_t i = 0; i < afe->context->chain->modules->n_cells; i++)
		sum_v += module->cell_v[i];

	return (afe_readings_past(afe->context, 0, module, LIMIT_CELL_OVERVOLTAGE) ? FT_CELL_OV : 0) |
	       (afe_readings_past(afe->context, 0, module, LIMIT_CELL_UNDERVOLTAGE) ? FT_CELL_UV : 0) |
	       (sum_v > limits[LIMIT_STRING_OVERVOLTAGE].trip ? FT_VTOP_OV : 0) |
	       (sum_v < limits[LIMIT_STRING_UNDERVOLTAGE].trip ? FT_VTOP_UV : 0) |
	       (module->die_c > limits[LIMIT_DIE_OVERTEMPERATURE].trip ? FT_DIE_TEMP : 0) |
	       temperatures_past(afe, module, LIMIT_CHARGE_OVERTEMPERATURE, LIMIT_CHARGE_UNDERTEMPERATURE) |
	       temperatures_past(afe, module, LIMIT_DISCHARGE_OVERTEMPERATURE, LIMIT_DISCHARGE_UNDERTEMPERATURE);
}

/*
 * The chip has one fault for both directions, and turns to the discharge limits as soon as the charge current stops.
 * So the readings tell which limit it was, and keep a charge fault alive. Returns those that are kept.
 */
static uint32_t follow_temperatures(struct afe *afe, uint32_t shown, const struct module_scan *module)
{
	uint32_t earlier = afe->faults.reported & FT_NTC;

	if (!((shown | earlier | afe->faults.past) & FT_NTC)) {
		afe->faults.any_use = 0;
		return 0;
	}
	afe->faults.any_use &=
		temperatures_past(afe, module, LIMIT_DISCHARGE_OVERTEMPERATURE, LIMIT_DISCHARGE_UNDERTEMPERATURE);
	afe->faults.any_use |= temperatures_beyond(afe, REG_NTCC_OTHR_DSG, REG_NTCC_UTHR_DSG);
	return earlier & temperatures_beyond(afe, REG_NTCC_OTHR_CHG, REG_NTCC_UTHR_CHG);
}

/* The flag outlasts its cause, and even a shutdown. Returns FT_CELL_DEAD until the core has taken note of it. */
static uint32_t follow_dead_flag(struct afe *afe, const struct chain_demand *demand)
{
	enum dead_cell_flag *flag = &afe->faults.dead_flag;

	if (!(afe->link.regs[REG_PACKFT_CTRL] & CELL_DEAD_LOG_STS))
		*flag = DEAD_FLAG_CLEAR;
	else if (*flag == DEAD_FLAG_CLEAR || (afe->faults.live & FT_CELL_DEAD))
		*flag = DEAD_FLAG_REPORTING;
	else if (!(mp2797_fets_wanted(afe, demand) & ACTIVE_CHG))
		*flag = DEAD_FLAG_REPORTED;
	return *flag == DEAD_FLAG_REPORTING ? FT_CELL_DEAD : 0;
}

/* Returns the faults that the core has just let go of. */
static uint32_t follow_held(struct afe *afe, const struct chain_demand *demand)
{
	bool let_go = afe->faults.has_serial && demand->clear_serial != afe->faults.clear_serial;
	uint32_t released = let_go ? afe->faults.held : 0;

	afe->faults.has_serial = true;
	afe->faults.clear_serial = demand->clear_serial;
	afe->faults.held = (afe->faults.held | (latched(afe) & FT_HELD)) & ~released;
	return released;
}

/* A short can take the chip's supply and leave no flag. So a reset is forgiven once, and not tried again and again. */
void mp2797_faults_note_dropout(struct afe *afe)
{
	uint64_t now_us = mp2797_now_us(afe);

	if (now_us < afe->faults.forgiven_us)
		afe->faults.held |= FT_RESETS;
	afe->faults.forgiven_us = now_us + RESET_FORGIVEN_US;
	afe->faults.dropped_out = true;
}

static void add_alarm(const struct afe *afe, const struct protection *protection, struct module_scan *module)
{
	enum module_alarm alarm = afe->faults.any_use & protection->fault ? ALARM_TEMPERATURE : protection->alarm;
	unsigned cells = protection->live == WHOLE_WORD ? afe->link.regs[protection->status] : 0;
	char place[32] = "";

	if (mp2797_is_reversed(afe->context) && (alarm & OVERCURRENT_ALARMS))
		alarm ^= OVERCURRENT_ALARMS;
	if (cells)
		snprintf(place, sizeof(place), " on cell %zu",
			 afe->context->chain->modules->first_cell + (size_t)__builtin_ctz(cells) + 1);
	if (afe->settings.undelayed & protection->fault)
		afe_scan_undelayed_alarm(module, alarm, "%s%s", protection->text, place);
	else
		afe_scan_alarm(module, alarm, "%s%s", protection->text, place);
}

void mp2797_faults_report(struct afe *afe, const struct chain_demand *demand, struct module_scan *module)
{
	uint32_t released = follow_held(afe, demand);
	uint32_t shown = afe->faults.live | afe->faults.held | (latched(afe) & ~released);

	FOR_EACH_PROTECTION(protection)
	if (flags(afe) & protection->interrupt)
		shown |= protection->fault;

	afe->faults.looked = true;
	afe->faults.past = readings_past(afe, module);
	shown &= ~afe->settings.undelayed | afe->faults.past;
	afe->faults.reported = shown | follow_temperatures(afe, shown, module) | follow_dead_flag(afe, demand);
	FOR_EACH_PROTECTION(protection)
	if (afe->faults.reported & protection->fault)
		add_alarm(afe, protection, module);

	if (afe->link.regs[REG_RD_NTC_DIE] & DIE_TEMP_ANA_EVENT)
		afe_scan_alarm(module, ALARM_ADVISORY, "the chip has been shut down by a die at 140 C");
	if (afe->faults.dropped_out)
		afe_scan_alarm(module, ALARM_ADVISORY, "the chip was reset, which opened the MOSFETs");
	afe->faults.dropped_out = false;
}

unsigned mp2797_faults_bar(const struct afe *afe, uint32_t faults)
{
	unsigned barred = faults & afe->faults.any_use ? ACTIVE_CTRL : 0;

	FOR_EACH_PROTECTION(protection)
	if (faults & protection->fault)
		barred |= protection->bars;
	return barred;
}

bool mp2797_faults_are_latched(const struct afe *afe)
{
	return !afe->faults.looked || latched(afe) || afe->faults.dead_flag;
}

static int clear_flags(struct afe *afe)
{
	struct mp2797_link *link = &afe->link;
	uint32_t set = flags(afe);
	unsigned die = (set & INT_DIE_TEMP ? DIE_TEMP_DIG_CLEAR : 0) |
		       (link->regs[REG_RD_NTC_DIE] & DIE_TEMP_ANA_EVENT ? DIE_TEMP_ANA_CLEAR : 0);
	int r = set & WHOLE_WORD ? mp2797_write(link, REG_INT0_CLR, set & WHOLE_WORD) : 0;

	if (r >= 0 && (set & ~INT_DIE_TEMP) >> 16)
		r = mp2797_write(link, REG_INT1_CLR, (set & ~INT_DIE_TEMP) >> 16);
	if (r >= 0 && die) {
		r = mp2797_write(link, REG_NTC_CLR, PCB_MNTR_STS_SEL | die);
		afe->faults.quiet_scans = 0;
	}
	return r;
}

static int clear_dead_flag(struct afe *afe, unsigned wanted)
{
	if (afe->faults.dead_flag != DEAD_FLAG_REPORTED || (afe->context->drives_fets && !(wanted & ACTIVE_CHG)))
		return 0;
	return mp2797_write(&afe->link, REG_PACKFT_CTRL,
			    mp2797_setting(&afe->settings, REG_PACKFT_CTRL) | CELL_DEAD_DET_CLEAR);
}

static int clear_faults(struct afe *afe, uint32_t faults)
{
	unsigned others = (faults & FT_DRIVER ? DRIVER_FAULT_CLR : 0) | (faults & FT_OTP_CRC ? OTP_CRC_CLR : 0) |
			  (faults & (FT_3V3 | FT_VDD) ? V3P3_VDD_FAULT_CLR : 0);
	int r = faults & WHOLE_WORD ? mp2797_write(&afe->link, REG_FT_CLR, faults & WHOLE_WORD) : 0;

	if (r >= 0 && others)
		r = mp2797_write(&afe->link, REG_FT_REC, others);
	return r >= 0 && faults ? MP2797_READ(&afe->link, REG_FT_STS1, REG_FT_STS2) : r;
}

int mp2797_faults_clear(struct afe *afe, const struct chain_demand *demand)
{
	uint32_t still_acting = afe->faults.held | (afe->faults.live & ~afe->faults.suspended);
	int r = clear_flags(afe);

	if (r >= 0)
		r = clear_dead_flag(afe, mp2797_fets_wanted(afe, demand));
	return r < 0 ? r : clear_faults(afe, latched(afe) & ~still_acting);
}
