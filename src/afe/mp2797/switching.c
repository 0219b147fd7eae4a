/*
 * Carries out a demand for the MOSFETs. Any fault of the chip opens both, and with one on it caps its over-current
 * stages. So while the core bars a direction, whatever would stop the other loses its action.
 * The short-circuit stages and the watchdog always act. The order matters: off, suspend or arm, clear, on.
 */
#include "afe/mp2797/state.h"

#define FT_ONE_WAY (FT_CELL_OV | FT_CELL_UV | FT_VTOP_OV | FT_VTOP_UV | FT_NTC)

/* The faults of one direction that stand or are coming, and whose direction the core has taken over or turned off. */
static uint32_t left_to_the_core(const struct afe *afe, const struct chain_demand *demand)
{
	unsigned wanted = mp2797_fets_wanted(afe, demand);
	unsigned barred = (demand->charge_barred ? ACTIVE_CHG : 0) | (demand->discharge_barred ? ACTIVE_DSG : 0);
	unsigned unbarred = wanted & ~barred;
	uint32_t faults = 0;

	for (uint32_t left = (afe->faults.reported | afe->faults.past) & FT_ONE_WAY; wanted && left; left &= left - 1) {
		uint32_t fault = left & -left;
		unsigned bars = mp2797_faults_bar(afe, fault);

		if (bars != ACTIVE_CTRL && !(bars & unbarred))
			faults |= fault;
	}
	return faults;
}

/* What would get between a load and the second MOSFET stays suspended until that one is seen to be on. */
static uint32_t in_the_way_of_second_fet(const struct afe *afe, const struct chain_demand *demand)
{
	unsigned wanted = mp2797_fets_wanted(afe, demand);

	if (wanted != ACTIVE_CTRL)
		return wanted && demand->second_fet_on_call ? FT_OVERCURRENT : 0;
	if (afe->fets.both_on || !afe->fets.command)
		return 0;
	return (afe->faults.suspended & (FT_OVERCURRENT | SUSPEND_SOFT_START)) |
	       (afe->fets.load_side_live ? SUSPEND_SOFT_START : 0);
}

static int command_within_faults(struct afe *afe, const struct chain_demand *demand, unsigned wanted)
{
	uint32_t faults = afe->faults.reported & ~left_to_the_core(afe, demand);

	afe->fets.barred = mp2797_faults_are_latched(afe) ? ACTIVE_CTRL : mp2797_faults_bar(afe, faults);
	return mp2797_fets_command(afe, wanted);
}

int mp2797_switch_off(struct afe *afe, const struct chain_demand *demand)
{
	int r = command_within_faults(afe, demand, mp2797_fets_wanted(afe, demand) & afe->fets.command);
	uint32_t suspended = left_to_the_core(afe, demand) | in_the_way_of_second_fet(afe, demand);

	return r >= 0 && afe->configured && suspended != afe->faults.suspended ? mp2797_suspend(afe, suspended) : r;
}

int mp2797_switch_on(struct afe *afe, const struct chain_demand *demand)
{
	return command_within_faults(afe, demand, mp2797_fets_wanted(afe, demand));
}
