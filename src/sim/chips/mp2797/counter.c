/* The MP2797's coulomb counter. Each window overwrites the one before. */
#include "chip.h"

#define CC_EN_SAFE BIT(1)
#define CC_PWR_SAVE BIT(3)
#define CC_DONE BIT(4)
#define CC_ERROR_STS BIT(5)
#define CC_INT_CNT GENMASK(13, 8)
#define CC_B2B_ACC_CTRL BIT(14)
#define SUM_BITS GENMASK(25, 0)
#define SLOT_US 32000
#define CODES_PER_VS 163840e3

static void show_sum(struct sim_chips *chip, unsigned low_address, double sum_vs)
{
	uint32_t code = (uint32_t)lround(sum_vs * CODES_PER_VS) & SUM_BITS;

	chip->v.reg[low_address] = (uint16_t)code;
	chip->v.reg[low_address + 1] = code >> 16;
}

static void start_window(struct sim_chips *chip)
{
	chip->v.counter.sum_vs = 0;
	show_sum(chip, RD_CCACCQL, 0);
	start_timer(chip, TIMER_COUNTER,
		    lround((get(chip, CC_CFG, CC_INT_CNT) + 1) * SLOT_US * slow_clock_stretch(chip)));
}

void mpsim_counter_integrate(struct sim_chips *chip, double duration_s)
{
	if (!ticking(chip, TIMER_COUNTER))
		return;

	bool held = get(chip, CC_CFG, CC_PWR_SAVE) && ticking(chip, TIMER_MONITOR);

	/* The chip adds up samples, so it does not notice a slow clock. */
	chip->v.counter.sum_vs +=
		(held ? chip->v.counter.held_v : mpsim_shunt_v(chip)) * duration_s / slow_clock_stretch(chip);
	if (!get(chip, CC_CFG, CC_B2B_ACC_CTRL))
		show_sum(chip, RD_CCACCQL, chip->v.counter.sum_vs);
}

void mpsim_counter_window_done(struct sim_chips *chip)
{
	show_sum(chip, RD_CCIRQL, chip->v.counter.sum_vs);
	mpsim_interrupt(chip, INT_COUNTER);
	if (!get(chip, CC_CFG, CC_EN))
		return;
	if (get(chip, CC_CFG, CC_B2B_ACC_CTRL))
		start_window(chip);
	else
		put(chip, CC_CFG, CC_DONE, 1);
}

void mpsim_counter_written(struct sim_chips *chip, uint16_t before, uint16_t value)
{
	if (before & ~value & CC_EN) {
		mpsim_cut_short(chip, TIMER_COUNTER);
		put(chip, CC_CFG, CC_DONE | CC_ERROR_STS, 0);
	} else if (ticking(chip, TIMER_COUNTER) && (before ^ value) & CC_INT_CNT) {
		mpsim_violation(chip, "CC_INT_CNT was changed while the coulomb counter ran");
	}
}

void mpsim_counter_settle(struct sim_chips *chip)
{
	bool waiting =
		(chip->v.reg[CC_CFG] & (CC_EN | CC_DONE | CC_ERROR_STS)) == CC_EN && !ticking(chip, TIMER_COUNTER);

	if (power_state(chip) == MODE_SAFE && !get(chip, CC_CFG, CC_EN_SAFE)) {
		stop_timer(chip, TIMER_COUNTER);
	} else if (waiting && mpsim_clashes(chip, ticking(chip, TIMER_OPEN_WIRE))) {
		put(chip, CC_CFG, CC_ERROR_STS, 1);
	} else if (waiting) {
		chip->v.counter.held_v = mpsim_shunt_v(chip);
		start_window(chip);
	}
	chip->v.reg[CC_STS] = ticking(chip, TIMER_COUNTER);
}
