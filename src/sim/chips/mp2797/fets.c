/* The MP2797's MOSFET drivers, and the power states that follow from them. */
#include "chip.h"

#define FET_SRC BIT(0)
#define DIRECT_MODE BIT(1)
#define FT_STATE_SEL BIT(9)
#define STBY_STATE_EN BIT(0)
#define STBY_PFET_EN BIT(6)
#define STBY_STATE BIT(0)
#define DSG_PFET_SYNC BIT(6)
#define DRIVERS GENMASK(2, 0)
#define FET_TIMEOUT BIT(3)
#define DRIVERS_IN_TRANSITION GENMASK(10, 8)
#define CP_STS BIT(11)
#define P_FET_MAN_CTRL BIT(0)
#define DSG_SOFTON_EN BIT(0)
#define FET_ON_RUN_SC_DET_EN BIT(3)
#define CHG_SOFTON_EN BIT(4)
#define TURNON_TIMEOUT GENMASK(7, 5)
#define TURNON_TIMEOUT_FAULT BIT(9)
#define CHG_SOFTON_OC_LIM BIT(11)
#define P_FET_MANUAL BIT(12)
#define DSG_SOFTON_DV GENMASK(2, 0)
#define STBY_SC_CUR_TH GENMASK(5, 4)
#define RAMP_UP_SC_GF GENMASK(8, 6)
#define CHG_SOFTON_PUP GENMASK(11, 9)

/* The command has DSG in its lower bit, the opposite of FET_STATUS. */
static unsigned commanded(const struct sim_chips *chip)
{
	unsigned command =
		get(chip, ACT_CFG, FET_SRC) ? get(chip, GPIO_STATUS, GENMASK(1, 0)) : get(chip, ACT_CFG, ACTIVE_CTRL);

	if (!get(chip, ACT_CFG, DIRECT_MODE))
		return command & 1 ? BOTH_FETS : 0;
	return (command & 1 ? DSG_DRV : 0) | (command & 2 ? CHG_DRV : 0);
}

static void enter(struct sim_chips *chip, enum turn_on_phase phase, uint64_t duration_us)
{
	chip->v.fets.phase = phase;
	start_timer(chip, TIMER_FET, duration_us);
}

static void end_turn_on(struct sim_chips *chip)
{
	chip->v.fets.phase = TURN_ON_NONE;
	chip->v.fets.starting = 0;
	stop_timer(chip, TIMER_FET);
}

static void report_problem(struct sim_chips *chip, bool as_fault)
{
	put(chip, FET_STATUS, FET_TIMEOUT, 1);
	mpsim_interrupt(chip, INT_DRIVER);
	if (as_fault)
		chip->v.faults |= BIT(TRIP_DRIVER);
	chip->v.fets.stalled |= chip->v.fets.starting;
	end_turn_on(chip);
}

void mpsim_turn_on_fails(struct sim_chips *chip)
{
	report_problem(chip, true);
}

static void charge_gates(struct sim_chips *chip)
{
	uint64_t timeout_us = (40 + 20 * get(chip, FET_MODE, TURNON_TIMEOUT)) * US_PER_MS;

	enter(chip, TURN_ON_GATE, has(chip, DEFECT_FET_TIMEOUT) ? timeout_us : GATE_CHARGE_US);
}

static void start_ramp(struct sim_chips *chip)
{
	static const double slopes_v_per_ms[] = { 0.1, 0.2, 0.4, 0.6, 0.8, 1.0, 1.2, 1.6 };
	double rise_v = fmax(chip->board->stack_v - mpsim_packp_v(chip), 0);
	bool discharge = chip->v.fets.starting & DSG_DRV;

	if (discharge && get(chip, FET_MODE, DSG_SOFTON_EN))
		enter(chip, TURN_ON_RAMP,
		      lround(rise_v / slopes_v_per_ms[get(chip, FET_CFG, DSG_SOFTON_DV)] * US_PER_MS));
	else if (!discharge && get(chip, FET_MODE, CHG_SOFTON_EN) && mpsim_packp_level(chip) == PACKP_ABOVE)
		enter(chip, TURN_ON_RAMP, CHG_RAMP_US_UA / (3 + get(chip, FET_CFG, CHG_SOFTON_PUP)));
	else
		charge_gates(chip);
}

void mpsim_turn_on_step(struct sim_chips *chip)
{
	if (chip->v.fets.phase == TURN_ON_SHORT_CHECK && has(chip, DEFECT_PACKP_SHORT)) {
		mpsim_turn_on_fails(chip);
	} else if (chip->v.fets.phase == TURN_ON_SHORT_CHECK) {
		start_ramp(chip);
	} else if (chip->v.fets.phase == TURN_ON_RAMP) {
		charge_gates(chip);
	} else if (has(chip, DEFECT_FET_TIMEOUT)) {
		report_problem(chip, get(chip, FET_MODE, TURNON_TIMEOUT_FAULT));
	} else {
		chip->v.fets.on |= chip->v.fets.starting;
		end_turn_on(chip);
	}
}

static bool ramp_overloaded(const struct sim_chips *chip)
{
	if (chip->v.fets.phase != TURN_ON_RAMP)
		return false;
	if (has(chip, DEFECT_SOFT_START_OVERLOAD))
		return true;
	if (!(chip->v.fets.starting & DSG_DRV))
		return chip->board->shunt_v > (get(chip, FET_MODE, CHG_SOFTON_OC_LIM) ? 4.8e-3 : 3.6e-3);
	return has(chip, DEFECT_PACKP_SHORT) ||
	       -chip->board->shunt_v > standby_comparator_v(get(chip, FET_CFG, STBY_SC_CUR_TH));
}

static void watch_ramp(struct sim_chips *chip)
{
	static const unsigned filters_us[] = { 100, 200, 400, 800, 1200, 2400, 2400, 2400 };

	if (!ramp_overloaded(chip))
		stop_timer(chip, TIMER_RAMP_LIMIT);
	else if (!ticking(chip, TIMER_RAMP_LIMIT))
		start_timer(chip, TIMER_RAMP_LIMIT, filters_us[get(chip, FET_CFG, RAMP_UP_SC_GF)]);
}

/* MOSFETs that are commanded together conduct together, at the end of the sequence. */
static void drive(struct sim_chips *chip, unsigned wanted)
{
	chip->v.fets.on &= wanted;
	chip->v.fets.stalled &= wanted;
	if (chip->v.fets.starting & ~wanted)
		end_turn_on(chip);

	unsigned missing = wanted & ~chip->v.fets.on & ~chip->v.fets.stalled;

	if (missing && chip->v.fets.phase == TURN_ON_NONE) {
		chip->v.fets.starting = missing;
		put(chip, FET_STATUS, FET_TIMEOUT, 0);
		if (missing & DSG_DRV && get(chip, FET_MODE, FET_ON_RUN_SC_DET_EN))
			enter(chip, TURN_ON_SHORT_CHECK, short_check_us(chip));
		else
			start_ramp(chip);
	}
	watch_ramp(chip);
}

void mpsim_standby_exit(struct sim_chips *chip)
{
	chip->v.fets.standby = false;
}

static void follow_standby(struct sim_chips *chip, unsigned wanted)
{
	bool allowed = get(chip, STB_CFG, STBY_STATE_EN) && !get(chip, CC_CFG, CC_EN) && wanted &&
		       chip->v.fets.on == wanted &&
		       (get(chip, ACT_CFG, DIRECT_MODE) || get(chip, STB_CFG, STBY_PFET_EN)) &&
		       !(get(chip, LOAD_CHARGER_CFG, CH_CONN_P_SBY) && chip->board->charger_present);

	if (!allowed || direction(chip) == IDLE) {
		chip->v.fets.standby = allowed;
		stop_timer(chip, TIMER_STANDBY_EXIT);
	} else if (chip->v.fets.standby && !ticking(chip, TIMER_STANDBY_EXIT)) {
		start_timer(chip, TIMER_STANDBY_EXIT,
			    has(chip, QUIRK_SLOW_STANDBY_EXIT) ? SLOW_STANDBY_EXIT_US : STANDBY_EXIT_US);
	}
}

static void follow_state(struct sim_chips *chip, unsigned wanted, bool retrying)
{
	enum power_state before = power_state(chip), state = wanted ? MODE_ACTIVE : MODE_SAFE;

	if (chip->v.faults)
		state = retrying ? MODE_RECOVERY : MODE_FAULT;
	else if (chip->v.fets.standby)
		state = MODE_STANDBY;
	if (state != before)
		mpsim_interrupt(chip, INT_MODE);
	if (!chip->v.faults && (before == MODE_FAULT || before == MODE_RECOVERY))
		mpsim_interrupt(chip, INT_RECOVERED);
	put(chip, PWR_STATUS, PWR_STATE, state);
}

static void show(struct sim_chips *chip)
{
	bool direct = get(chip, ACT_CFG, DIRECT_MODE);
	unsigned drivers = chip->v.fets.standby && !direct ? SBYDSG_DRV : chip->v.fets.on;

	if (direct && !chip->v.faults && get(chip, FET_MODE, P_FET_MANUAL) && get(chip, FET_CTRL, P_FET_MAN_CTRL))
		drivers |= SBYDSG_DRV;
	drivers |=
		(has(chip, DEFECT_CHG_DRIVER_STUCK) ? CHG_DRV : 0) | (has(chip, DEFECT_DSG_DRIVER_STUCK) ? DSG_DRV : 0);
	chip->board->charge_fet = drivers & CHG_DRV;
	chip->board->discharge_fet = drivers & (DSG_DRV | SBYDSG_DRV);

	if (has(chip, QUIRK_DSG_ON_EARLY))
		drivers |= chip->v.fets.starting & DSG_DRV;
	put(chip, FET_STATUS, DRIVERS, drivers);
	put(chip, FET_STATUS, DRIVERS_IN_TRANSITION, chip->v.fets.starting);
	put(chip, FET_STATUS, CP_STS, (drivers & BOTH_FETS) || chip->v.fets.starting);
	put(chip, STB_STATUS, STBY_STATE, get(chip, STB_CFG, STBY_STATE_EN));
	put(chip, STB_STATUS, DSG_PFET_SYNC, FIELD_GET(SBYDSG_DRV, drivers));
}

void mpsim_fets_settle(struct sim_chips *chip)
{
	unsigned command = commanded(chip);
	bool barred = chip->v.faults || chip->dead_logged, retrying = false, trying = false;

	/* Unless the command counts as a level, one that stood during a fault has to be given anew. */
	chip->v.fets.spent = barred ? command : chip->v.fets.spent & command;

	unsigned wanted = barred ? 0 : command & ~(get(chip, ACT_CFG, FT_STATE_SEL) ? 0 : chip->v.fets.spent);

	for (unsigned index = 0; index < N_COMPARATORS; index++) {
		retrying |= chip->v.comparators[index].retrying;
		trying |= chip->v.comparators[index].probing && TRIP_OC1 + index <= TRIP_OC_CHARGE;
	}
	drive(chip, wanted);
	if (trying && !chip->dead_logged)
		chip->v.fets.on = command;
	follow_standby(chip, wanted);
	follow_state(chip, wanted, retrying);
	show(chip);
}
