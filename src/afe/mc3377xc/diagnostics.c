/* Runs the diagnostics: the way into diagnostic mode and out, second opinions, and the self-test. */
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "afe/mc3377xc/checks.h"

#define FAULT_PULSE_US 20000

void mc3377xc_judge(struct device *device, bool passed, const char *format, ...)
{
	va_list arguments;

	if (device->verdict == VERDICT_FAIL)
		return;

	device->verdict = passed ? VERDICT_PASS : VERDICT_FAIL;
	va_start(arguments, format);
	vsnprintf(device->detail, sizeof(device->detail), format, arguments);
	va_end(arguments);
}

void mc3377xc_override(struct afe *afe, struct device *device, unsigned address, unsigned value)
{
	device->overridden[address] = true;
	queue_write(afe, device, address, value);
}

void mc3377xc_stimulate(struct afe *afe, uint64_t set, struct stimulus stimulus)
{
	FOR_EACH_DEVICE(afe, stimulus.switches ? set : 0)
		queue_write(afe, device, REG_SYS_DIAG, stimulus.switches);
	if (stimulus.settle_us)
		mc3377xc_wait(afe->link, stimulus.settle_us);
	FOR_EACH_DEVICE(afe, set)
		queue_write(afe, device, REG_ADC_CFG, FIELD_PREP(ADC_PGA_GAIN, stimulus.gain) | ADC_16_BITS | ADC_SOC);
	mc3377xc_wait(afe->link, CONVERSION_16_BITS_US);
	FOR_EACH_DEVICE(afe, set)
		queue_read(afe, device, stimulus.first, stimulus.count);
	mc3377xc_flush(afe->link);

	FOR_EACH_DEVICE(afe, stimulus.first >= REG_MEAS_ISENSE1 ? set : 0)
		mc3377xc_require_ready(device, stimulus.first, stimulus.count);
}

static void check_settings(struct afe *afe, uint64_t set)
{
	FOR_EACH_DEVICE(afe, set)
		mc3377xc_queue_settings_read(afe, device);
	mc3377xc_flush(afe->link);

	FOR_EACH_DEVICE(afe, set) {
		for (unsigned address = 0; address < N_REGISTERS && !device->node.failure; address++)
			if (!mc3377xc_setting_holds(device, address))
				mc3377xc_judge(device, false, "register 0x%02X holds 0x%04X, not 0x%04X", address,
					       reg(device, address), device->settings[address]);
		/* If this repairs it, the second opinion will be a pass. */
		if (device->verdict == VERDICT_FAIL)
			mc3377xc_configure(afe, device, false);
	}
}

static void check_fuses(struct afe *afe, uint64_t set)
{
	FOR_EACH_DEVICE(afe, set)
		queue_read(afe, device, REG_FUSE_MIRROR_CNTL, 1);
	mc3377xc_flush(afe->link);

	FOR_EACH_DEVICE(afe, set)
		if (reg(device, REG_FUSE_MIRROR_CNTL) & FUSE_SEC_ERR)
			mc3377xc_judge(device, false, "the chip has corrected one bit, and stays usable");
}

static bool has_cells(const struct afe *afe, const struct device *device)
{
	return config_of(afe, device)->n_cells > 0;
}

static bool has_balancers(const struct afe *afe, const struct device *device)
{
	return afe->context->config->balancing.enabled && mc3377xc_cells_are_testable(afe, device);
}

static bool has_thermistors(const struct afe *afe, const struct device *device)
{
	return config_of(afe, device)->n_temperatures > 0;
}

static bool has_testable_pins(const struct afe *afe, const struct device *device)
{
	return mc3377xc_testable_pins(afe, device);
}

static bool has_second_path(const struct afe *afe, const struct device *device)
{
	return has_shunt(afe, device) && option(afe, OPT_SECOND_CURRENT_PATH);
}

enum {
	IN_NORMAL_MODE = BIT(0),
	ADVISORY = BIT(1),    /* its failure leaves the readings good */
	NEEDS_WIRES = BIT(2), /* an open wire makes it fail too */
};

static const struct check {
	const char *name;
	void (*run)(struct afe *afe, uint64_t set);
	bool (*applies)(const struct afe *afe, const struct device *device); /* NULL: always */
	unsigned traits;
} checks[CHECK_COUNT] = {
	[CHECK_WIRES] = { "open wire", mc3377xc_check_wires, has_cells },
	[CHECK_SETTINGS] = { "settings", check_settings, NULL, IN_NORMAL_MODE },
	[CHECK_REFERENCES] = { "references", mc3377xc_check_references, NULL, IN_NORMAL_MODE },
	[CHECK_CELL_GAIN] = { "cell gain", mc3377xc_check_cell_gain, mc3377xc_cells_are_testable, NEEDS_WIRES },
	[CHECK_CELL_LEAKAGE] = { "cell leakage", mc3377xc_check_cell_leakage, mc3377xc_cells_are_testable,
				 NEEDS_WIRES },
	[CHECK_CELL_COMPARATORS] = { "cell comparators", mc3377xc_check_cell_comparators, mc3377xc_cells_are_testable,
				     NEEDS_WIRES },
	[CHECK_BALANCERS_OPEN] = { "balancers open", mc3377xc_check_balancers_open, has_balancers,
				   ADVISORY | NEEDS_WIRES },
	[CHECK_BALANCERS_SHORTED] = { "balancers shorted", mc3377xc_check_balancers_shorted, has_balancers, ADVISORY },
	[CHECK_PIN_COMPARATORS] = { "pin comparators", mc3377xc_check_pin_comparators, has_thermistors },
	[CHECK_PINS_OPEN] = { "pins open", mc3377xc_check_pins_open, has_testable_pins },
	[CHECK_CURRENT_OFFSET] = { "current offset", mc3377xc_check_current_offset, has_shunt },
	[CHECK_CURRENT_GAIN] = { "current gain", mc3377xc_check_current_gain, has_shunt },
	[CHECK_SECOND_PATH] = { "second current path", mc3377xc_check_second_path, has_second_path },
	[CHECK_SHUNT_OPEN] = { "shunt open", mc3377xc_check_shunt_open, has_shunt },
	[CHECK_FUSES] = { "calibration", check_fuses, NULL, IN_NORMAL_MODE | ADVISORY },
};

static unsigned standstill(const struct device *device)
{
	return (device->settings[REG_SYS_CFG1] & ~CFG1_CYCLIC_TIMER) | CFG1_CB_MANUAL_PAUSE;
}

/* On TPL a second write guards against a lost one, at a quarter of the cost of reading back. */
static void queue_twice(struct afe *afe, struct device *device, unsigned address, unsigned value)
{
	queue_write(afe, device, address, value);
	if (afe->context->chain->bus.type == BUS_TPL)
		queue_write(afe, device, address, value);
}

/* The tests cross the limits on purpose. Returns the modules on which that is sure not to reach the FAULT pin. */
static uint64_t enter_diagnostic_mode(struct afe *afe, uint64_t set)
{
	uint64_t entered = 0;

	FOR_EACH_DEVICE(afe, set) {
		queue_write(afe, device, REG_FAULT_MASK1, device->settings[REG_FAULT_MASK1] | FAULT1_LIMITS);
		/* The data sheet wants cyclic conversions stopped by a write of its own. */
		queue_twice(afe, device, REG_SYS_CFG1, standstill(device));
		queue_twice(afe, device, REG_SYS_CFG1, standstill(device) | CFG1_GO2DIAG);
		queue_read(afe, device, REG_FAULT_MASK1, 1);
	}
	mc3377xc_flush(afe->link);

	FOR_EACH_DEVICE(afe, set) {
		if (!device->node.failure && (~reg(device, REG_FAULT_MASK1) & FAULT1_LIMITS))
			device->node.failure = "did not mask its FAULT pin";
		if (!device->node.failure)
			entered |= device_bit(device);
	}
	return entered;
}

static void undo_test(struct afe *afe, uint64_t set)
{
	FOR_EACH_DEVICE(afe, set) {
		queue_write(afe, device, REG_SYS_DIAG, 0);
		for (unsigned address = 0; address < N_REGISTERS; address++)
			if (device->overridden[address])
				queue_write(afe, device, address, device->settings[address]);
		queue_write(afe, device, REG_SYS_CFG1, standstill(device));
	}
	mc3377xc_wait(afe->link, option(afe, OPT_SETTLE_US));

	FOR_EACH_DEVICE(afe, set) {
		device->node.failure = NULL;
		queue_write(afe, device, REG_CELL_OV_FLT, 0);
		queue_write(afe, device, REG_CELL_UV_FLT, 0);
		queue_write(afe, device, REG_AN_OT_UT_FLT, 0);
		queue_read(afe, device, REG_FAULT1, 1);
		queue_read(afe, device, REG_SYS_DIAG, 1);
		for (unsigned address = 0; address < N_REGISTERS; address++)
			if (device->overridden[address])
				queue_read(afe, device, address, 1);
	}
	mc3377xc_flush(afe->link);
}

static bool is_undone(struct device *device)
{
	bool undone = !device->node.failure && !(reg(device, REG_FAULT1) & FAULT1_LIMITS) &&
		      mc3377xc_setting_holds(device, REG_SYS_DIAG);

	for (unsigned address = 0; address < N_REGISTERS; address++)
		undone &= !device->overridden[address] || mc3377xc_setting_holds(device, address);
	memset(device->overridden, 0, sizeof(device->overridden));
	return undone;
}

/* The backstop comes back only once nothing of the test is left. Any doubt is settled by a whole new setup. */
static void leave_diagnostic_mode(struct afe *afe, uint64_t set)
{
	undo_test(afe, set);
	FOR_EACH_DEVICE(afe, set) {
		device->needs_setup |= !is_undone(device);
		if (device->needs_setup)
			continue;
		queue_write(afe, device, REG_FAULT_MASK1, device->settings[REG_FAULT_MASK1]);
		queue_write(afe, device, REG_SYS_CFG1, device->settings[REG_SYS_CFG1]);
		queue_read(afe, device, REG_FAULT_MASK1, 1);
		queue_read(afe, device, REG_SYS_CFG1, 1);
	}
	mc3377xc_flush(afe->link);

	FOR_EACH_DEVICE(afe, set)
		if (device->needs_setup || device->node.failure || !mc3377xc_setting_holds(device, REG_FAULT_MASK1) ||
		    !mc3377xc_setting_holds(device, REG_SYS_CFG1))
			mc3377xc_configure(afe, device, false);
}

uint64_t mc3377xc_applicable(struct afe *afe, enum check_id id, uint64_t set)
{
	uint64_t found = 0;

	FOR_EACH_DEVICE(afe, set)
		if (!checks[id].applies || checks[id].applies(afe, device))
			found |= device_bit(device);
	return found;
}

static void run_once(struct afe *afe, enum check_id id, uint64_t candidates)
{
	bool in_diagnostic_mode = !(checks[id].traits & IN_NORMAL_MODE);
	uint64_t set = mc3377xc_applicable(afe, id, candidates), started_us = now_us(afe);

	FOR_EACH_DEVICE(afe, candidates) {
		device->node.failure = NULL;
		device->verdict = set & device_bit(device) ? VERDICT_PASS : VERDICT_SKIPPED;
		device->detail[0] = '\0';
		device->found_taps = device->open_taps;
	}
	if (!set)
		return;

	checks[id].run(afe, in_diagnostic_mode ? enter_diagnostic_mode(afe, set) : set);
	FOR_EACH_DEVICE(afe, set) {
		if (!device->node.failure)
			continue;
		device->verdict = VERDICT_UNDECIDED;
		snprintf(device->detail, sizeof(device->detail), "the chip %s", device->node.failure);
	}
	if (!in_diagnostic_mode)
		return;

	leave_diagnostic_mode(afe, set);
	FOR_EACH_DEVICE(afe, set)
		device->paused_us += now_us(afe) - started_us;
}

static void record(const struct afe *afe, struct device *device, enum check_id id)
{
	afe_check_note(&device->checks[id], afe->context, device->verdict != VERDICT_UNDECIDED);
	if (device->verdict == VERDICT_UNDECIDED)
		return;

	device->open_taps = device->found_taps;
	device->failed_checks = (device->failed_checks & ~BIT(id)) | (device->verdict == VERDICT_FAIL ? BIT(id) : 0);
	memcpy(device->failure_details[id], device->detail, DETAIL_SIZE);
}

/* Writes on TPL are unconfirmed, and a lost one can turn a verdict. So a change counts only when it is seen twice. */
void mc3377xc_run_check(struct afe *afe, enum check_id id, uint64_t set)
{
	uint64_t again = 0;

	run_once(afe, id, set);
	FOR_EACH_DEVICE(afe, set)
		if (device->verdict == VERDICT_UNDECIDED || device->found_taps != device->open_taps ||
		    (device->verdict == VERDICT_FAIL) != has_failed(device, id))
			again |= device_bit(device);

	if (again && (checks[id].traits & NEEDS_WIRES))
		mc3377xc_run_check(afe, CHECK_WIRES, again);
	run_once(afe, id, again);
	FOR_EACH_DEVICE(afe, set)
		record(afe, device, id);
}

/* An open wire or shunt reads as normal, so the switch must not close on a module that has not been tested. */
void mc3377xc_check_newcomers(struct afe *afe, uint64_t set)
{
	uint64_t newcomers = 0;

	FOR_EACH_DEVICE(afe, set)
		if (device->newcomer)
			newcomers |= device_bit(device);

	mc3377xc_run_check(afe, CHECK_WIRES, newcomers);
	FOR_EACH_DEVICE(afe, newcomers)
		device->newcomer = device->verdict == VERDICT_UNDECIDED;
	mc3377xc_run_check(afe, CHECK_SHUNT_OPEN, newcomers);
	FOR_EACH_DEVICE(afe, newcomers)
		device->newcomer |= device->verdict == VERDICT_UNDECIDED;
}

void mc3377xc_take_check_results(const struct afe *afe, const struct device *device, struct chain_scan *scan)
{
	size_t position = device->node.position;
	struct module_scan *module = &scan->modules[position];
	bool trips = option(afe, OPT_FAILED_DIAGNOSTIC) == FAILED_DIAGNOSTIC_TRIPS;

	if (has_cells(afe, device))
		afe_check_require(&device->checks[CHECK_WIRES], afe->context, mc3377xc_wires_round_us(afe), "open-wire",
				  position, scan);
	for (enum check_id id = CHECK_WIRES + 1; trips && id < CHECK_COUNT; id++)
		if (device->checks[id].misses && !(checks[id].traits & ADVISORY))
			afe_check_require(&device->checks[id], afe->context, 0, checks[id].name, position, scan);

	module->open_taps = device->open_taps;
	FOR_EACH_BIT(id, device->failed_checks)
		afe_scan_alarm(module, trips && !(checks[id].traits & ADVISORY) ? ALARM_SELF_TEST : ALARM_ADVISORY,
			       "%s: %s", checks[id].name, device->failure_details[id]);
}

static uint32_t check_us(const struct afe *afe, const struct device *device, enum check_id id)
{
	uint32_t usual_us =
		mc3377xc_diagnostic_us(afe->context->chain, device->node.position, 1, id == CHECK_PIN_COMPARATORS);

	return usual_us + (id == CHECK_SHUNT_OPEN && has_shunt(afe, device) ? mc3377xc_shunt_open_us(afe) : 0);
}

int mc3377xc_self_test(struct afe *afe, struct device *device, struct afe_steps *steps, struct report *report)
{
	const char *defect;

	for (; steps->next < CHECK_COUNT; steps->next++) {
		enum check_id id = steps->next;

		if (!afe_step_fits(steps, check_us(afe, device, id)))
			return AFE_UNFINISHED;
		mc3377xc_run_check(afe, id, device_bit(device));

		bool passed = device->verdict == VERDICT_PASS && !(id == CHECK_WIRES && device->open_taps);

		if (device->verdict == VERDICT_SKIPPED)
			report_add(report, checks[id].name, "skipped",
				   "not configured, or not testable at these readings");
		else
			report_add(report, checks[id].name, passed ? "pass" : "fail", "%s", device->detail);
	}

	if (!mc3377xc_fetch(afe, device, REG_SYS_CFG2, 1) || !mc3377xc_fetch(afe, device, REG_FAULT1, 3))
		defect = device->node.failure;
	else
		defect = mc3377xc_defect_flag(afe, device);
	report_add(report, "supplies and flags", defect ? "fail" : "pass", "%s", defect ? defect : "");
	return 0;
}

int mc3377xc_pulse_fault_pin(struct afe *afe, struct device *device)
{
	device->node.failure = NULL;
	if (enter_diagnostic_mode(afe, device_bit(device))) {
		queue_write(afe, device, REG_SYS_DIAG, DIAG_FAULT);
		mc3377xc_wait(afe->link, FAULT_PULSE_US);
		queue_read(afe, device, REG_SYS_DIAG, 1);
		mc3377xc_flush(afe->link);
	}

	bool forced = !device->node.failure && (reg(device, REG_SYS_DIAG) & DIAG_FAULT);

	leave_diagnostic_mode(afe, device_bit(device));
	return forced ? 0 : -EIO;
}
