/* Limits, fault flags, and the events and resets that they lead to. */
#include "chip.h"

#define STATUS_REGISTERS 5
#define POR_CFG_REGISTERS 4
#define BAD_CAL_CRC 0x5a17

void m775_raise(struct chip *chip, uint16_t events)
{
	uint16_t waking = events & REG(chip, FEH_WAKEUP_CFG);

	REG(chip, FEH_ALARM_OUT_REASON) |= events & REG(chip, FEH_ALARM_OUT_CFG);
	if (waking && chip->mode == MODE_SLEEP) {
		m775_wake(chip, waking);
		chip->wakes_others = REG(chip, FEH_WAKEUP_CFG) & WAKEUP_BY_LINK;
	}
}

void m775_link_error(struct chip *chip, uint16_t flag)
{
	uint16_t *status = &REG(chip, FEH_COM_FLT_STAT);

	*status |= flag;
	if ((*status & COM_ERROR_COUNT) != COM_ERROR_COUNT)
		*status += FIELD_PREP(COM_ERROR_COUNT, 1);
	if ((*status & COM_ERROR_COUNT) == COM_ERROR_COUNT)
		*status |= COM_COUNTER_FULL;
	m775_check_faults(chip);
}

static bool reaches_up(uint16_t code, uint16_t limit)
{
	return code != INVALID_CODE && (int16_t)code >= (int16_t)limit;
}

static bool reaches_down(uint16_t code, uint16_t limit)
{
	return code != INVALID_CODE && (int16_t)code <= (int16_t)limit;
}

static uint16_t compare_cells(struct chip *chip, const uint16_t *codes)
{
	uint16_t over = 0, under0 = 0, under1 = 0, included = REG(chip, PRMM + VC_OV_UV_CFG);

	for (unsigned channel = 0; channel < CHANNEL_COUNT; channel++) {
		over |= reaches_up(codes[channel], REG(chip, PRMM + VC_OV_LIMIT)) << channel;
		under0 |= reaches_down(codes[channel], REG(chip, PRMM + VC_UV0_LIMIT)) << channel;
		under1 |= reaches_down(codes[channel], REG(chip, PRMM + VC_UV1_LIMIT)) << channel;
	}
	over &= included & ~HAS(chip, OV_COMPARATOR);
	under0 &= included & ~HAS(chip, UV_COMPARATOR);
	under1 &= included & ~HAS(chip, UV_COMPARATOR);
	REG(chip, PRMM + VC_OV_FLAGS) |= over;
	REG(chip, PRMM + VC_UV0_FLAGS) |= under0;
	REG(chip, PRMM + VC_UV1_FLAGS) |= under1;
	m775_stop_at_undervoltage(chip, under0, under1);
	return (over ? EVENT_CELL_OV : 0) | (under0 ? EVENT_CELL_UV0 : 0) | (under1 ? EVENT_CELL_UV1 : 0);
}

static uint16_t compare_pins(struct chip *chip, const uint16_t *codes)
{
	uint16_t over = 0, under = 0, events = 0;

	for (unsigned pin = 0; pin < UNIT_PINS; pin++) {
		if (reaches_up(codes[pin], REG(chip, PRMM + AIN_OV_LIMIT + pin))) {
			over |= BIT(pin);
			events |= EVENT_AIN_OV(pin);
		}
		if (reaches_down(codes[pin], REG(chip, PRMM + AIN_UV_LIMIT + pin))) {
			under |= BIT(pin);
			events |= EVENT_AIN_UV(pin);
		}
	}
	REG(chip, PRMM + AIN_OV_FLAGS) |= over;
	REG(chip, PRMM + AIN_UV_FLAGS) |= under;
	m775_follow_temperature(chip, over, under);
	return events;
}

void m775_compare(struct chip *chip, const uint16_t codes[APP_SLOTS])
{
	uint16_t events = compare_cells(chip, codes);

	m775_raise(chip, events | compare_pins(chip, codes + SLOT_AIN));
}

static uint16_t flag_if(bool condition, uint16_t flag)
{
	return condition ? flag : 0;
}

/* A flag comes back at once while its cause lasts. */
static void monitor_supplies(struct chip *chip)
{
	double vbat_v = chip->board->stack_v;

	REG(chip, FEH_SUPPLY_FLT_STAT0) |=
		flag_if(vbat_v > ASSUMED_VBAT_HIGH_V, SUPPLY0_VBAT_OV) |
		flag_if(HAS(chip, VDDA_HIGH), SUPPLY0_VDDA_OV) | flag_if(HAS(chip, VDDA_LOW), SUPPLY0_VDDA_UV) |
		flag_if(HAS(chip, CHARGE_PUMP_LOW), SUPPLY0_PUMP_UV) | flag_if(HAS(chip, VAUX_HIGH), SUPPLY0_VAUX_OV) |
		flag_if(HAS(chip, VAUX_LOW), SUPPLY0_VAUX_UV) | flag_if(HAS(chip, VDDC_LOW), SUPPLY0_VDDC_UV);
	REG(chip, FEH_SUPPLY_FLT_STAT1) |= flag_if(vbat_v < ASSUMED_VBAT_LOW_V, SUPPLY1_VBAT_LOW) |
					   flag_if(HAS(chip, VDDC_OVERLOAD), SUPPLY1_VDDC_CURRENT);
	REG(chip, FEH_ANA_FLT_STAT) |= flag_if(HAS(chip, FUSE_BIT), ANA_FUSE);
}

/* The codes of most supply faults are not public. */
static enum por_reason reason_for(unsigned address, uint16_t flags)
{
	if (address == FEH_COM_FLT_STAT)
		return POR_TOO_MANY_ERRORS;
	if (address == FEH_SUPPLY_FLT_STAT1)
		return flags & SUPPLY1_VBAT_LOW ? POR_VBAT_LOW : POR_VDDC_CURRENT;
	return POR_RESET;
}

void m775_check_faults(struct chip *chip)
{
	monitor_supplies(chip);
	for (unsigned i = 0; i < STATUS_REGISTERS; i++) {
		unsigned address = FEH_SUPPLY_FLT_STAT0 + i;
		/* The time-out acts when it happens, not through its flag. */
		uint16_t flags = REG(chip, address) & ~flag_if(address == FEH_COM_FLT_STAT, COM_TIMEOUT);
		uint16_t fatal = i < POR_CFG_REGISTERS ? flags & REG(chip, FEH_FLT_POR_CFG + i) : 0;

		if (fatal) {
			m775_reset(chip, reason_for(address, fatal));
			return;
		}
		if (flags & REG(chip, FEH_FLT_EVT_CFG + i))
			m775_raise(chip, EVENT_SYSTEM_FAULT);
	}
}

void m775_finish_self_test(struct chip *chip)
{
	REG(chip, FEH_MON_BIST_RES) = flag_if(HAS(chip, SELF_TEST), SUPPLY0_VDDA_UV);
	REG(chip, FEH_ANA_FLT_STAT) |= flag_if(HAS(chip, SELF_TEST), ANA_SELF_TEST);
}

void m775_check_calibration(struct chip *chip, enum unit_id unit)
{
	bool bad = unit == PRIMARY ? HAS(chip, PRIMARY_CALIBRATION) : HAS(chip, SECONDARY_CALIBRATION);

	UNIT_REG(chip, unit, CAL_CRC) = bad ? BAD_CAL_CRC : GOOD_CAL_CRC;
	REG(chip, FEH_MEAS_FLT_STAT) |= flag_if(bad, BIT(unit));
}

uint16_t m775_fault_groups(const struct chip *chip)
{
	return flag_if(REG(chip, FEH_SUPPLY_FLT_STAT0) | REG(chip, FEH_SUPPLY_FLT_STAT1), BIT(0)) |
	       flag_if(REG(chip, FEH_ANA_FLT_STAT), BIT(1)) |
	       flag_if(REG(chip, FEH_COM_FLT_STAT) & ~COM_ERROR_COUNT, BIT(2)) |
	       flag_if(REG(chip, FEH_MEAS_FLT_STAT), BIT(3));
}
