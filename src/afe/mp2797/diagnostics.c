/* The self-test, and the search for a chip on a bus. */
#include <errno.h>

#include "afe/mp2797/state.h"

#define LAST_ADDRESS 0x7F
#define FEWEST_CELLS 7
#define LIVE_CELL_V 0.5
/* The longest part of the self-test reads some 60 registers. */
#define TEST_US (12 * US_PER_MS)

static const char *verdict(bool passed)
{
	return passed ? "pass" : "fail";
}

/* The chip's monitor runs these all the time; 0 means that it has not got to one yet. */
static int test_rails(struct afe *afe, struct report *report)
{
	static const struct {
		const char *name;
		uint8_t reg;
		double full_scale_v;
		unsigned failed;
	} checks[] = {
		{ "VDD", REG_RD_VA1P8, 3.3, VDD_STS },
		{ "3V3", REG_RD_VA3P3, 6.6, V3P3_STS },
		{ "REGIN", REG_RD_VA5, 6.6, REGIN_STS },
		{ "ADC reference", REG_RD_VASELF, 3.3, SELF_TEST_STS },
	};
	const uint16_t *regs = afe->link.regs;
	int r = MP2797_READ(&afe->link, REG_RD_VA1P8, REG_RD_VA3P3, REG_RD_VA5, REG_RD_VASELF, REG_SELF_STS);

	for (size_t i = 0; r >= 0 && i < ARRAY_SIZE(checks); i++) {
		unsigned code = regs[checks[i].reg] & MONITOR_VALUE;
		bool failed = regs[REG_SELF_STS] & checks[i].failed;

		report_add(report, checks[i].name, code || failed ? verdict(!failed) : "skipped", "%.3f V",
			   code * checks[i].full_scale_v / MONITOR_STEPS);
	}
	return r;
}

static int test_memory(struct afe *afe, struct report *report)
{
	struct mp2797_link *link = &afe->link;
	int r = mp2797_put(link, REG_SFT_GO, OTP_CRC_DO, OTP_CRC_DO);

	if (r >= 0)
		r = mp2797_poll(link, REG_SELF_STS, OTPCHK_DONE_STS, 0, mp2797_now_us(afe) + ASSUMED_OTP_CHECK_US);

	bool ended = r >= 0, passed = ended && !(link->regs[REG_SELF_STS] & OTP_CRC_OUTCOME);

	if (r >= 0 || r == -ETIMEDOUT)
		r = mp2797_put(link, REG_SFT_GO, OTP_CRC_DO, 0);
	if (r >= 0)
		r = MP2797_READ(link, REG_NVM_CRC_STATUS);
	if (r < 0)
		return r;

	report_add(report, "OTP checksum", verdict(passed), ended ? "computed again" : "the check did not end");
	report_add(report, "MTP checksum", verdict(!(link->regs[REG_NVM_CRC_STATUS] & MEMORY_CRC_ERROR)),
		   "as found at power-up");
	return 0;
}

static int test_settings(struct afe *afe, struct report *report)
{
	for (size_t i = 0; i < afe->settings.n_settings; i++) {
		const struct mp2797_setting *setting = &afe->settings.list[i];
		int r = mp2797_check_setting(afe, setting);

		if (r == -ESTALE) {
			report_add(report, "settings", "fail", "register 0x%02X holds 0x%04X instead of 0x%04X",
				   setting->reg, afe->link.regs[setting->reg] & setting->mask, setting->value);
			return 0;
		}
		if (r < 0)
			return r;
	}
	report_add(report, "settings", "pass", "%zu registers read back", afe->settings.n_settings);
	return 0;
}

/* A check has to wait for the end of the counter's window, which is too long for a request. */
static int test_wires(struct afe *afe, struct report *report)
{
	const struct afe_check *check = &afe->open_wire.check;

	afe->open_wire.due_us = 0;
	if (check->misses || !check->completed_us)
		report_add(report, "open wire", "fail", "the check does not run");
	else if (afe->open_wire.taps)
		report_add(report, "open wire", "fail", "C%d is open", __builtin_ctz(afe->open_wire.taps));
	else
		report_add(report, "open wire", "pass", "checked %.1f s ago",
			   (double)(mp2797_now_us(afe) - check->completed_us) / US_PER_S);
	return 0;
}

int mp2797_self_test(struct afe *afe, UNUSED size_t module, struct afe_steps *steps, struct report *report,
		     struct error *error)
{
	static int (*const tests[])(struct afe *, struct report *) = { test_rails, test_memory, test_settings,
								       test_wires };
	int r = 0;

	afe->faults.quiet_scans = 0;
	for (; r >= 0 && steps->next < ARRAY_SIZE(tests); steps->next++) {
		/* The memory test shares a register with the open-wire check, so that has to end first. */
		bool waits = afe->tasks[TASK_OPEN_WIRE].pending;

		if (!afe_step_fits(steps, TEST_US + (waits ? mp2797_wires_us(afe->context->chain) : 0)))
			return AFE_UNFINISHED;
		if (waits)
			r = mp2797_tasks_finish(afe);
		if (r >= 0)
			r = tests[steps->next](afe, report);
	}
	return mp2797_explain(afe, r, error);
}

static bool answers_at(struct mp2797_link *link, unsigned address)
{
	bool crc;

	link->framing.address = (uint8_t)address;
	return mp2797_link_find(link, &crc) >= 0 && mp2797_link_move(link, (uint8_t)address, crc) >= 0;
}

/* An I2C bus is shared, and a stranger might take the register number for a command, so it is not searched. */
static bool find_chip(struct mp2797_link *link)
{
	unsigned given = link->framing.address;

	if (given && answers_at(link, given))
		return true;

	for (unsigned address = DEFAULT_ADDRESS; address <= (link->spi ? LAST_ADDRESS : DEFAULT_ADDRESS); address++)
		if (address != given && answers_at(link, address))
			return true;
	return false;
}

/* The channels stay as they are set: on a chip that is monitoring, an unused one would count as a dead cell. */
static int find_cells(struct afe *afe, uint16_t *live, unsigned *n_enabled)
{
	const uint16_t *regs = afe->link.regs;
	int r = mp2797_tasks_take_over(afe);

	if (r >= 0)
		r = MP2797_READ(&afe->link, REG_CELLS_CTRL, REG_HR_SCAN1);
	if (r >= 0)
		r = mp2797_task_start(afe, TASK_SCAN, 0);
	if (r >= 0)
		r = mp2797_task_finish(afe, TASK_SCAN);

	*n_enabled = MAX(FIELD_GET(CELL_S_CTRL, regs[REG_CELLS_CTRL]) + 1, FEWEST_CELLS);
	for (unsigned i = 0; r >= 0 && i < *n_enabled; i++) {
		r = mp2797_read(&afe->link, (uint8_t)REG_RD_VCELL(i));
		if ((regs[REG_HR_SCAN1] & BIT(i)) && mp2797_reading(afe, REG_RD_VCELL(i), CELL_SCALE_V) > LIVE_CELL_V)
			*live |= BIT(i);
	}
	return r;
}

int mp2797_probe(struct afe *afe, struct afe_probe_result *result, struct report *report, struct error *error)
{
	unsigned n_enabled;
	int r = mp2797_wake(afe, error);

	if (r < 0)
		return r;
	if (!find_chip(&afe->link))
		return error_set(error, -ENODEV, "no mp2797 answers on %s", result->bus.device);

	r = find_cells(afe, result->live_channels, &n_enabled);
	if (r < 0)
		return mp2797_explain(afe, r, error);

	result->n_modules = 1;
	result->bus.address = afe->link.framing.address;
	result->bus.crc = afe->link.framing.crc;
	report->module = 1;
	report_add(report, "channels", n_enabled == MODULE_MAX_CELLS ? "all" : "some", "the chip is set to measure %u",
		   n_enabled);
	return mp2797_identity(afe, 0, report, error);
}
