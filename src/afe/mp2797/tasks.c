/* The handshake of scans, balancing and the open-wire check: see "Supported Concurrency". */
#include <errno.h>

#include "afe/mp2797/state.h"

#define WIRES_RETRY_US US_PER_S
#define FEED_PERIOD_US (100 * US_PER_MS)

static const struct handshake {
	uint8_t reg;
	unsigned go, done, error;
	uint64_t grace_us;
} handshakes[TASK_COUNT] = {
	[TASK_SCAN] = { REG_ADC_CTRL, ADC_SCAN_GO, SCAN_DONE_STS, SCAN_ERROR_STS, ASSUMED_SCAN_GRACE_US },
	[TASK_BALANCE] = { REG_BAL_CTRL, BALANCE_GO, BAL_DONE_STS, BAL_ERROR_STS, ASSUMED_BALANCE_GRACE_US },
	[TASK_OPEN_WIRE] = { REG_SFT_GO, OPEN_WIRE_GO, OPEN_WIRE_DONE_STS, OPEN_WIRE_ERR_STS,
			     ASSUMED_OPEN_WIRE_GRACE_US },
};

static unsigned all_bits(const struct handshake *handshake)
{
	return handshake->go | handshake->done | handshake->error;
}

/* A task is pending until its bits have been seen clear, so a done flag after this call belongs to this run. */
int mp2797_task_start(struct afe *afe, enum mp2797_task task, uint64_t duration_us)
{
	const struct handshake *handshake = &handshakes[task];

	afe->tasks[task].pending = true;
	int r = mp2797_put(&afe->link, handshake->reg, handshake->go, handshake->go);

	/* The run begins when the write gets through, which a stalled bus can put off for any time. */
	afe->tasks[task].end_us = mp2797_now_us(afe) + duration_us;
	return r;
}

static int await_end(struct afe *afe, const struct handshake *handshake, uint64_t end_us)
{
	uint64_t now_us = mp2797_now_us(afe), deadline_us = end_us + handshake->grace_us;

	if (now_us < end_us)
		clock_sleep_us(afe->context->clock, end_us - now_us);

	for (;;) {
		uint64_t until_us = MIN(mp2797_now_us(afe) + FEED_PERIOD_US, deadline_us);
		int r = mp2797_poll(&afe->link, handshake->reg, all_bits(handshake), handshake->go, until_us);

		if (r != -ETIMEDOUT)
			return r;
		if (until_us == deadline_us)
			return 0;
		/* A run that another program began can outlast the watchdog. With a MOSFET on, it is left to bite. */
		if (!afe->fets.command && afe->fets.confirmed && !afe->awaits_watchdog)
			mp2797_write(&afe->link, REG_WDT_RST, WDT_RST);
	}
}

/* Clearing GO erases the result. */
static int collect_open_wires(struct afe *afe, bool done)
{
	const uint16_t *regs = afe->link.regs;
	int r = done ? MP2797_READ(&afe->link, REG_RD_OPENH, REG_RD_OPENL) : 0;

	if (r < 0)
		return r;

	afe_check_note(&afe->open_wire.check, afe->context, done);
	if (done)
		afe->open_wire.taps = regs[REG_RD_OPENH] | (regs[REG_RD_OPENL] & 1U) << 16;

	uint64_t period_us = mp2797_option(afe->context->chain, OPT_OPEN_WIRE_PERIOD_S) * US_PER_S;
	uint64_t pause_us = done ? afe_check_period_us(period_us, afe->open_wire.taps) : WIRES_RETRY_US;

	afe->open_wire.due_us = MIN(afe->open_wire.due_us, mp2797_now_us(afe) + pause_us);
	return 0;
}

static int check_not_bleeding(struct afe *afe)
{
	int r = mp2797_read(&afe->link, REG_BAL_STS);

	return r >= 0 && (afe->link.regs[REG_BAL_STS] & BALANCING_ACTIVE) ? -EBUSY : r;
}

int mp2797_task_finish(struct afe *afe, enum mp2797_task task)
{
	const struct handshake *handshake = &handshakes[task];
	int r = await_end(afe, handshake, afe->tasks[task].end_us);
	unsigned bits = afe->link.regs[handshake->reg] & all_bits(handshake);
	bool done = bits == (handshake->go | handshake->done);

	if (r >= 0 && task == TASK_OPEN_WIRE && bits)
		r = collect_open_wires(afe, done);
	if (r >= 0)
		r = mp2797_put(&afe->link, handshake->reg, all_bits(handshake), 0);
	if (r >= 0 && task == TASK_BALANCE && !done)
		r = check_not_bleeding(afe);
	if (r < 0)
		return r;

	afe->tasks[task].pending = false;
	return done ? 0 : -ETIME;
}

int mp2797_tasks_finish(struct afe *afe)
{
	for (enum mp2797_task task = 0; task < TASK_COUNT; task++) {
		int r = afe->tasks[task].pending ? mp2797_task_finish(afe, task) : 0;

		if (r < 0 && r != -ETIME)
			return r;
	}
	return 0;
}

/* Endless balancing and counting end with the present round once this bit of theirs is off. */
static int end_repetition(struct afe *afe, uint8_t reg, unsigned fields, unsigned endless)
{
	int r = mp2797_read(&afe->link, reg);

	if (r < 0 || !(afe->link.regs[reg] & endless))
		return r;
	return mp2797_put(&afe->link, reg, endless, afe->link.regs[reg] & fields & ~endless);
}

int mp2797_tasks_take_over(struct afe *afe)
{
	int r = end_repetition(afe, REG_BAL_CFG, BAL_CFG_FIELDS, AUTO_BAL_ALWAYS);

	if (r >= 0)
		r = end_repetition(afe, REG_CC_CFG, CC_CFG_SETTINGS, CC_B2B_ACC_CTRL);
	if (r < 0)
		return r;

	afe->counter.busy = afe->link.regs[REG_CC_CFG] & CC_EN;
	afe->counter.started_us = mp2797_now_us(afe);
	afe->counter.has_sum = false;
	for (enum mp2797_task task = 0; task < TASK_COUNT; task++) {
		afe->tasks[task].pending = true;
		afe->tasks[task].end_us = mp2797_now_us(afe);
	}
	r = mp2797_tasks_finish(afe);
	/* Manual mode, so that GPIO3 cannot start a run either. */
	return r < 0 ? r : mp2797_put(&afe->link, REG_BAL_CFG, BAL_CFG_FIELDS, 0);
}
