/* The MOSFETs, in direct mode and started by an edge, so that only a new command turns one on after a fault. */
#include "afe/mp2797/state.h"

#define BODY_DIODE_MOST_V 2.0
#define ACT_CFG_FIELDS (FET_SRC_PINS | FET_CFG_DIRECT | ACTIVE_CTRL | FT_STATE_SEL_LEVEL)

unsigned mp2797_fets_wanted(const struct afe *afe, const struct chain_demand *demand)
{
	if (!afe->context->drives_fets)
		return 0;
	return (demand->charge_fet ? ACTIVE_CHG : 0) | (demand->discharge_fet ? ACTIVE_DSG : 0);
}

static int set_standby_fet(struct afe *afe, bool on)
{
	if (afe->fets.standby_fet == on)
		return 0;

	int r = mp2797_put(&afe->link, REG_FET_CTRL, P_FET_MAN_CTRL, on ? P_FET_MAN_CTRL : 0);

	afe->fets.standby_fet = on || r < 0;
	return r;
}

static int prepare_turn_on(struct afe *afe)
{
	/* A chip that has just been reset would turn on too, with no watchdog and hardly a protection. */
	int r = mp2797_check_no_reset(afe);

	/* Plug-in detection drives PACKP, as the short check does. */
	if (r >= 0 && afe->fets.detecting)
		r = mp2797_put(&afe->link, REG_LOAD_CHARGER_CFG, CH_PLUGIN_DET_EN | LD_PLUGIN_DET_EN,
			       mp2797_setting(&afe->settings, REG_LOAD_CHARGER_CFG));
	if (r >= 0)
		afe->fets.detecting = false;
	afe->fets.turn_on_us = mp2797_now_us(afe);
	return r;
}

static int write_command(struct afe *afe, unsigned command)
{
	afe->fets.command = command;
	afe->fets.both_on = false;
	afe->fets.load_side_live &= command != 0;
	int r = mp2797_put(&afe->link, REG_ACT_CFG, ACT_CFG_FIELDS, FET_CFG_DIRECT | command);

	afe->fets.confirmed = r >= 0;
	return r;
}

/* The bit that keeps one MOSFET on would turn it on in a chip that has been reset, and so has no watchdog. */
static int turn_off_others(struct afe *afe, unsigned staying)
{
	int intact = staying ? mp2797_check_no_reset(afe) : 0;
	int r = write_command(afe, intact < 0 ? 0 : staying);

	return intact < 0 ? intact : r;
}

int mp2797_fets_command(struct afe *afe, unsigned wanted)
{
	unsigned command = wanted & ~afe->fets.barred, staying = command & afe->fets.command;
	int r = staying != afe->fets.command || !afe->fets.confirmed ? turn_off_others(afe, staying) : 0;
	/* Even if that was not confirmed: the chip may hear what it cannot answer. */
	int standby = afe->fets.command & ACTIVE_DSG ? 0 : set_standby_fet(afe, false);

	if (r >= 0)
		r = standby;
	if (r < 0 || command == staying || !afe->configured)
		return r;

	r = prepare_turn_on(afe);
	return r < 0 ? r : write_command(afe, command);
}

static enum fet_state fet_state(const struct afe *afe, unsigned command, unsigned driver)
{
	unsigned status = afe->link.regs[REG_FET_STATUS];

	/* The standby MOSFET feeds the load too. */
	if (!(afe->fets.command & command))
		return status & (driver == DSG_DRV ? DSG_DRV | SBYDSG_DRV : driver) ? FET_ON : FET_OFF;
	/* In standby the chip hands the load to the P-MOSFET, and takes it back by itself. */
	if ((afe->link.regs[REG_PWR_STATUS] & PWR_STATE) == PWR_STATE_STANDBY)
		return FET_ON;
	return (status & (driver | DRV_TRANS(driver))) == driver ? FET_ON : FET_TURNING_ON;
}

/* Current through one MOSFET and the other's body diode holds PACKP at the pack's voltage, but for that diode's drop.
 */
static bool load_side_is_live(const struct afe *afe, const struct chain_scan *scan)
{
	return (scan->charge_fet == FET_ON) != (scan->discharge_fet == FET_ON) &&
	       ((afe->link.regs[REG_PWR_STATUS] & (PACK_CHARGING | PACK_DISCHARGING)) ||
		fabs(scan->load_v - scan->modules->stack_v) < BODY_DIODE_MOST_V);
}

int mp2797_fets_report(struct afe *afe, struct chain_scan *scan)
{
	if (!afe->context->drives_fets)
		return 0;

	/* The status was read with the faults. It is out of date unless it agrees with the command. */
	unsigned expected =
		(afe->fets.command & ACTIVE_CHG ? CHG_DRV : 0) | (afe->fets.command & ACTIVE_DSG ? DSG_DRV : 0);
	int r = (afe->link.regs[REG_FET_STATUS] & (CHG_DRV | DSG_DRV)) == expected
			? 0
			: MP2797_READ(&afe->link, REG_PWR_STATUS, REG_FET_STATUS);

	if (r < 0)
		return r;

	scan->charge_fet = fet_state(afe, ACTIVE_CHG, CHG_DRV);
	scan->discharge_fet = fet_state(afe, ACTIVE_DSG, DSG_DRV);
	scan->fets_hold_us = (uint64_t)(FASTEST_CLOCK * mp2797_watchdog_steps(afe->context) * WDT_STEP_MS * US_PER_MS);
	afe->fets.both_on = scan->charge_fet == FET_ON && scan->discharge_fet == FET_ON;
	afe->fets.load_side_live = load_side_is_live(afe, scan);
	if (scan->charge_fet != FET_TURNING_ON && scan->discharge_fet != FET_TURNING_ON)
		afe->fets.turn_on_us = mp2797_now_us(afe);
	else if (mp2797_now_us(afe) - afe->fets.turn_on_us >
		 ASSUMED_TURN_ON_US + afe->context->config->scan_period_ms * US_PER_MS)
		afe->faults.held |= FT_DRIVER;

	/* Not before the soft start is over, which it would bypass. */
	if (mp2797_option(afe->context->chain, OPT_STANDBY) && (afe->fets.command & ACTIVE_DSG) &&
	    scan->discharge_fet == FET_ON)
		return set_standby_fet(afe, true);
	return 0;
}
