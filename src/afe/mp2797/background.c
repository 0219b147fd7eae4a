/* What the chip does between scans: counting charge, checking the wires and bleeding cells. */
#include <errno.h>

#include "afe/mp2797/state.h"

/* The longest window, 2.048 s, in safe mode too. */
#define COUNTER_SETTINGS (CC_EN_SAFE | CC_INT_CNT)
#define COUNTER_GIVE_UP_US (3 * US_PER_S)
#define COUNTER_POLL_US (20 * US_PER_MS)
#define SUM_ATTEMPTS 3

#define ODD_CELLS 0x5555
#define MAX_REPETITIONS 32
/* A slot on a clock that runs 4 % slow, and the writes that start a run. */
#define LONGEST_SLOT_US (BALANCE_SLOT_US * 104 / 100)
#define BALANCE_START_US (2 * US_PER_MS)
/* With less time than this until the next scan, an open-wire check has the period to itself. */
#define SHARED_PERIOD_US (300 * US_PER_MS)

static bool wires_are_due(const struct afe *afe)
{
	return mp2797_now_us(afe) >= afe->open_wire.due_us;
}

/* The two halves of the live sum are not latched together, so the upper one is read on both sides of the lower. */
static int read_sum(struct afe *afe, int32_t *sum, uint64_t *at_us)
{
	const uint16_t *regs = afe->link.regs;

	for (int attempt = 0; attempt < SUM_ATTEMPTS; attempt++) {
		int r = MP2797_READ(&afe->link, REG_RD_CCACCQH, REG_RD_CCACCQL);
		unsigned upper = regs[REG_RD_CCACCQH] & CC_ACC_MSBS;

		*at_us = mp2797_now_us(afe);
		if (r >= 0)
			r = MP2797_READ(&afe->link, REG_RD_CCACCQH, REG_CC_STS);
		if (r < 0)
			return r;

		if ((regs[REG_RD_CCACCQH] & CC_ACC_MSBS) == upper) {
			unsigned sign = BIT(CC_ACC_BITS - 1);

			*sum = (int32_t)((upper << 16 | regs[REG_RD_CCACCQL]) ^ sign) - (int32_t)sign;
			return 0;
		}
	}
	return -EAGAIN;
}

static int end_window(struct afe *afe)
{
	int r = mp2797_read(&afe->link, REG_CC_CFG);
	unsigned config = afe->link.regs[REG_CC_CFG];

	if (r < 0 || ((config & (CC_EN | CC_DONE | CC_ERROR_STS)) == CC_EN &&
		      mp2797_now_us(afe) - afe->counter.started_us < COUNTER_GIVE_UP_US))
		return r;

	r = mp2797_put(&afe->link, REG_CC_CFG, CC_EN, config & CC_CFG_SETTINGS & ~CC_EN);
	afe->counter.busy = r < 0;
	return r;
}

static int begin_window(struct afe *afe)
{
	/* On a chip that has just been reset, the next start would have to wait for this window to end. */
	int r = mp2797_check_no_reset(afe);

	/* The length may only change while the counter stands. */
	if (r >= 0 && (afe->link.regs[REG_CC_CFG] & CC_CFG_SETTINGS) != COUNTER_SETTINGS)
		r = mp2797_put(&afe->link, REG_CC_CFG, CC_CFG_SETTINGS, COUNTER_SETTINGS);
	if (r < 0)
		return r;

	afe->counter.busy = true;
	afe->counter.sum = 0;
	afe->counter.started_us = afe->counter.sum_us = mp2797_now_us(afe);
	r = mp2797_put(&afe->link, REG_CC_CFG, CC_CFG_SETTINGS, COUNTER_SETTINGS | CC_EN);
	afe->counter.has_sum = r >= 0;
	return r;
}

/*
 * Back-to-back windows cannot be aligned with the scans, and their flag would pull the alert line. So single windows
 * run, and each scan takes the growth of the live sum. The scan period in which a window ends is not covered.
 */
int mp2797_count(struct afe *afe, double *mean_v)
{
	const struct chain_config *chain = afe->context->chain;
	bool had_sum = afe->counter.has_sum;
	uint64_t at_us;
	int32_t sum = 0;
	int r = 0;

	*mean_v = UNKNOWN;
	afe->counter.has_sum = false;
	if (afe->counter.busy) {
		r = read_sum(afe, &sum, &at_us);
		if (r < 0)
			return r == -EAGAIN ? 0 : r;

		if ((afe->link.regs[REG_CC_STS] & CC_RUNNING) && at_us - afe->counter.started_us < COUNTER_GIVE_UP_US) {
			if (had_sum && at_us > afe->counter.sum_us)
				*mean_v = (sum - afe->counter.sum) * CC_STEP_VS * US_PER_S /
					  (double)(at_us - afe->counter.sum_us);
			afe->counter.has_sum = true;
			afe->counter.sum = sum;
			afe->counter.sum_us = at_us;
			return 0;
		}
		r = end_window(afe);
	}

	/* The counter keeps the chip out of standby, and bars the open-wire check. */
	if (r < 0 || afe->counter.busy || afe->context->shunt_module < 0 ||
	    !mp2797_option(chain, OPT_COULOMB_COUNTER) || mp2797_option(chain, OPT_STANDBY) || wires_are_due(afe))
		return r;
	return begin_window(afe);
}

int mp2797_await_counter(struct afe *afe)
{
	int r = 0;

	while (r >= 0 && afe->counter.busy) {
		clock_sleep_us(afe->context->clock, COUNTER_POLL_US);
		r = mp2797_write(&afe->link, REG_WDT_RST, WDT_RST);
		if (r >= 0)
			r = end_window(afe);
	}
	return r;
}

uint64_t mp2797_wires_round_us(const struct afe *afe)
{
	return mp2797_option(afe->context->chain, OPT_OPEN_WIRE_PERIOD_S) * US_PER_S + COUNTER_GIVE_UP_US +
	       2 * afe->context->period_us;
}

int mp2797_check_wires_if_due(struct afe *afe)
{
	const struct chain_config *chain = afe->context->chain;

	if (afe->counter.busy || !wires_are_due(afe))
		return 0;

	afe->open_wire.due_us = mp2797_now_us(afe) + mp2797_option(chain, OPT_OPEN_WIRE_PERIOD_S) * US_PER_S;
	return mp2797_task_start(afe, TASK_OPEN_WIRE, 2 * US_PER_MS * mp2797_option(chain, OPT_OPEN_WIRE_PHASE_MS));
}

/*
 * A run cannot be cut short, so it is sized to end before the next scan. Only one slot fits into the usual period,
 * and the chip bleeds odd and even cells in separate slots, so the two groups take turns from scan to scan.
 */
static int start_bleeding(struct afe *afe, unsigned list, uint64_t next_scan_us, struct module_scan *module)
{
	unsigned n_groups = !!(list & ODD_CELLS) + !!(list & ~ODD_CELLS);
	uint64_t start_us = mp2797_now_us(afe) + BALANCE_START_US;
	unsigned n_slots = (unsigned)MAX(start_us < next_scan_us ? (next_scan_us - start_us) / LONGEST_SLOT_US : 0, 1);
	unsigned wanted = list, groups_in_run = n_slots > MAX_REPETITIONS ? n_groups : 1;

	if (groups_in_run < n_groups) {
		list &= afe->bleed_even_next ? ~ODD_CELLS : ODD_CELLS;
		afe->bleed_even_next = !afe->bleed_even_next;
	}

	unsigned repetitions = MIN(n_slots / groups_in_run, MAX_REPETITIONS);
	uint64_t run_us = repetitions * groups_in_run * BALANCE_SLOT_US;
	int r = mp2797_put(&afe->link, REG_BAL_LIST, WHOLE_WORD, list);

	if (r >= 0)
		r = mp2797_put(&afe->link, REG_BAL_CFG, BAL_CFG_FIELDS, FIELD_PREP(BAL_REPETITION, repetitions - 1));
	if (r >= 0)
		r = mp2797_task_start(afe, TASK_BALANCE, run_us);
	if (r < 0)
		return r;

	if (afe->link.regs[REG_BAL_CTRL] & BAL_ERROR_STS) {
		afe_scan_alarm(module, ALARM_ADVISORY, "the chip refuses to balance");
		return 0;
	}
	module->balancing = (uint16_t)wanted;
	module->bleed_duty = (double)run_us / n_groups / (double)afe->context->period_us;
	return 0;
}

int mp2797_balance(struct afe *afe, uint16_t cells, uint64_t next_scan_us, struct module_scan *module)
{
	unsigned list = cells & afe->context->chain->modules->channels;

	if (!list)
		return 0;
	if (afe->tasks[TASK_OPEN_WIRE].pending && mp2797_now_us(afe) + SHARED_PERIOD_US > next_scan_us) {
		module->balancing = (uint16_t)list; /* at a duty of 0 */
		return 0;
	}

	int r = mp2797_tasks_finish(afe);

	return r < 0 ? r : start_bleeding(afe, list, next_scan_us, module);
}
