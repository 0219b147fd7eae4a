/* The MP2797's balancing: cycles in which the odd cells bleed, and then the even ones. */
#include "chip.h"

#define GROUP_US 30000
#define ODD_CELLS 0x5555
#define GPIO3_LEVEL BIT(2)

#define BALANCING_ACTIVE BIT(0)
#define AUTO_BALANCING_COUNT_STS GENMASK(6, 1)
#define SKIPPED_CHARGE BIT(7)
#define SKIPPED_STANDBY BIT(8)
#define SKIPPED_DISCHARGE BIT(9)
#define SKIPPED_HOT BIT(10)
#define BALANCE_MODE_CTRL BIT(0)
#define BALANCE_MODE_REG BIT(1)
#define AUTO_BAL_ALWAYS BIT(2)
#define BAL_REPETITION GENMASK(7, 3)
#define CELL_BAL_MIN GENMASK(5, 0)
#define ABAL_ON_CHARGE BIT(6)
#define ABAL_ON_STBY BIT(7)
#define STOP_ON_HOT BIT(9)
#define BAL_MSM_TH GENMASK(12, 10)

#define FLOOR_BASE_V 2.5
#define FLOOR_STEP_V (5.0 / 128)
#define EXCESS_STEP_V (5.0 / 512)

static unsigned reason_to_skip(const struct sim_chips *chip)
{
	if (get(chip, BAL_THR, STOP_ON_HOT) && mpsim_status(chip, WATCH_DIE))
		return SKIPPED_HOT;
	if (direction(chip) == CHARGING)
		return get(chip, BAL_THR, ABAL_ON_CHARGE) ? 0 : SKIPPED_CHARGE;
	if (direction(chip) == IDLE)
		return get(chip, BAL_THR, ABAL_ON_STBY) ? 0 : SKIPPED_STANDBY;
	return SKIPPED_DISCHARGE;
}

static uint16_t high_cells(struct sim_chips *chip)
{
	double floor_v = FLOOR_BASE_V + get(chip, BAL_THR, CELL_BAL_MIN) * FLOOR_STEP_V;
	double excess_v = (get(chip, BAL_THR, BAL_MSM_TH) + 2) * EXCESS_STEP_V;
	double cell_v[MODULE_MAX_CELLS], lowest_v = INFINITY;
	unsigned count = n_cells(chip);
	uint16_t list = 0;

	for (unsigned cell = 0; cell < count; cell++) {
		cell_v[cell] = sim_board_sense_v(chip->board, cell, 0);
		lowest_v = fmin(lowest_v, cell_v[cell]);
	}
	for (unsigned cell = 0; cell < count; cell++)
		if (cell_v[cell] > floor_v && cell_v[cell] > lowest_v + excess_v)
			list |= BIT(cell);
	return list;
}

/* False when the run is over. A skipped cycle takes its time and bleeds nothing. */
static bool begin_cycle(struct sim_chips *chip)
{
	bool automatic = get(chip, BAL_CFG, BALANCE_MODE_REG);
	bool endless = automatic && get(chip, BAL_CFG, AUTO_BAL_ALWAYS);

	if (!endless && chip->v.balance.cycles_left == 0)
		return false;
	chip->v.balance.cycles_left = endless ? 0 : chip->v.balance.cycles_left - 1;

	if (automatic) {
		unsigned reason = reason_to_skip(chip);

		chip->v.reg[BAL_STS] |= reason;
		if (reason)
			return true;
		chip->v.balance.list = chip->v.reg[BAL_LIST] = high_cells(chip);
		if (!endless && chip->v.balance.list)
			put(chip, BAL_STS, AUTO_BALANCING_COUNT_STS, get(chip, BAL_STS, AUTO_BALANCING_COUNT_STS) + 1);
	} else if (has(chip, QUIRK_LIVE_BALANCE_LIST)) {
		chip->v.balance.list = chip->v.reg[BAL_LIST];
	}
	chip->v.balance.waiting = chip->v.balance.list & (BIT(n_cells(chip)) - 1);
	return chip->v.balance.waiting;
}

void mpsim_balance_step(struct sim_chips *chip)
{
	if (!chip->v.balance.waiting && !begin_cycle(chip)) {
		put(chip, BAL_CTRL, TASK_DONE, chip->v.balance.go);
		mpsim_interrupt(chip, INT_BALANCE);
		return;
	}

	uint16_t waiting = chip->v.balance.waiting;

	chip->v.balance.closed = waiting & ODD_CELLS ? waiting & ODD_CELLS : waiting;
	chip->v.balance.waiting &= ~chip->v.balance.closed;
	start_timer(chip, TIMER_BALANCE, GROUP_US);
}

static void start_run(struct sim_chips *chip)
{
	if (mpsim_clashes(chip, ticking(chip, TIMER_OPEN_WIRE))) {
		put(chip, BAL_CTRL, TASK_ERROR, 1);
		return;
	}
	stop_timer(chip, TIMER_BALANCE);
	chip->v.reg[BAL_STS] = 0;
	chip->v.balance.list = chip->v.reg[BAL_LIST];
	chip->v.balance.waiting = 0;
	chip->v.balance.cycles_left = get(chip, BAL_CFG, BAL_REPETITION) + 1;
	mpsim_balance_step(chip);
}

void mpsim_balance_settle(struct sim_chips *chip)
{
	bool by_pin =
		chip->bus == BUS_I2C && get(chip, BAL_CFG, BALANCE_MODE_CTRL) && get(chip, BAL_CFG, BALANCE_MODE_REG);
	bool go = by_pin ? get(chip, GPIO_STATUS, GPIO3_LEVEL) : get(chip, BAL_CTRL, TASK_GO);

	if (go != chip->v.balance.go) {
		chip->v.balance.go = go;
		put(chip, BAL_CTRL, TASK_DONE | TASK_ERROR, 0);
		if (go)
			start_run(chip);
		else if (!by_pin)
			mpsim_cut_short(chip, TIMER_BALANCE);
	}

	bool active = ticking(chip, TIMER_BALANCE);

	put(chip, BAL_STS, BALANCING_ACTIVE, active);
	chip->board->bleeding = (active ? chip->v.balance.closed & ~chip->open_switches : 0) | chip->stuck_switches;
}
