/* The driver's entry points. */
#include <errno.h>
#include <stdlib.h>

#include "afe/mc3377xc/assumptions.h"
#include "afe/mc3377xc/device.h"
#include "afe/mc3377xc/frame.h"

#define SLEEP_ATTEMPTS 3
#define SLEEP_ENTRY_US 2000

static int driver_open(const struct afe_context *context, struct afe **ret, struct error *error)
{
	const struct chain_config *chain = context->chain;
	size_t n_devices = chain->n_modules ? chain->n_modules : chain->chip->max_modules[chain->bus.type];
	struct afe *afe = calloc(1, sizeof(*afe) + n_devices * sizeof(struct device));

	if (!afe)
		return error_set(error, -ENOMEM, "out of memory");

	afe->context = context;
	afe->n_channels = chain->chip->max_cells;
	afe->n_devices = n_devices;
	for (size_t i = 0; i < n_devices; i++)
		afe->devices[i].node = (struct mc3377xc_node){ .position = i,
							       .cid = (uint8_t)(i + 1),
							       .counter = MC3377XC_COUNTER_UNKNOWN };

	int r = mc3377xc_link_open(context, &afe->link, error);

	if (r < 0) {
		free(afe);
		return r;
	}
	*ret = afe;
	return 0;
}

static void driver_close(struct afe *afe)
{
	mc3377xc_link_close(afe->link);
	free(afe);
}

static int driver_start(struct afe *afe, struct error *error)
{
	int r = mc3377xc_enumerate(afe, true, error);

	/* The driver stays open, since what the diagnostics have found must outlast a chain that is silent for a while.
	 */
	if (r < 0)
		return r == -ENODEV && mc3377xc_link_status(afe->link, NULL) == 0 ? -ESTALE : r;

	/* The first tests take long on a long chain, and would make the first scan's readings old. */
	uint64_t measured = mc3377xc_measure(afe, FIRST_MODULES(afe->n_ready));

	measured |= mc3377xc_measure(afe, FIRST_MODULES(afe->n_ready) & ~measured);
	FOR_EACH_DEVICE(afe, measured)
		mc3377xc_remember_readings(afe, device);
	mc3377xc_check_newcomers(afe, measured);
	mc3377xc_schedule_checks(afe);
	return mc3377xc_link_status(afe->link, error);
}

/* A module that does not confirm its limits is set up afresh before it gives another reading. */
static int driver_set_limits(struct afe *afe, struct error *error)
{
	FOR_EACH_DEVICE(afe, FIRST_MODULES(afe->n_ready))
		mc3377xc_update_settings(afe, device);
	return mc3377xc_link_status(afe->link, error);
}

static void driver_stop(struct afe *afe)
{
	FOR_EACH_DEVICE(afe, FIRST_MODULES(afe->n_ready))
		mc3377xc_queue_balancing_off(afe, device);
	mc3377xc_flush(afe->link);
}

static int begin_request(struct afe *afe, size_t module, struct error *error)
{
	if (module >= afe->n_ready) {
		mc3377xc_describe_break(afe, error);
		return -EIO;
	}
	afe->devices[module].node.failure = NULL;
	return 0;
}

static int end_request(struct afe *afe, size_t module, int result, struct error *error)
{
	const char *failure = afe->devices[module].node.failure;

	return failure ? error_set(error, -EIO, "module %u %s", afe_module_number(afe->context, module), failure)
		       : result;
}

static int answer(struct afe *afe, size_t module, void (*fill)(struct afe *, struct device *, struct report *),
		  struct report *report, struct error *error)
{
	int r = begin_request(afe, module, error);

	if (r < 0)
		return r;
	fill(afe, &afe->devices[module], report);
	return end_request(afe, module, 0, error);
}

static int driver_identity(struct afe *afe, size_t module, struct report *report, struct error *error)
{
	return answer(afe, module, mc3377xc_identify, report, error);
}

static int driver_registers(struct afe *afe, size_t module, struct report *report, struct error *error)
{
	return answer(afe, module, mc3377xc_dump_registers, report, error);
}

static int driver_self_test(struct afe *afe, size_t module, struct afe_steps *steps, struct report *report,
			    struct error *error)
{
	int r = begin_request(afe, module, error);

	if (r >= 0)
		r = mc3377xc_self_test(afe, &afe->devices[module], steps, report);
	return r == 0 ? end_request(afe, module, 0, error) : r;
}

static int driver_set_outputs(struct afe *afe, size_t module, struct error *error)
{
	int r = begin_request(afe, module, error);

	if (r < 0)
		return r;
	mc3377xc_update_settings(afe, &afe->devices[module]);
	return end_request(afe, module, 0, error);
}

static int driver_command(struct afe *afe, size_t module, size_t command, const char *arguments, struct report *report,
			  struct error *error)
{
	int r = begin_request(afe, module, error);

	if (r < 0)
		return r;
	r = mc3377xc_run_command(afe, &afe->devices[module], command, arguments, report, error);
	return end_request(afe, module, r, error);
}

static void prepare_for_sleep(struct afe *afe, struct device *device)
{
	unsigned cycle = FIELD_PREP(CFG1_CYCLIC_TIMER, CYCLIC_CODE_100_MS + option(afe, OPT_SLEEP_CYCLIC_MS));
	unsigned wanted = (device->settings[REG_SYS_CFG1] & ~(CFG1_CYCLIC_TIMER | CFG1_CB_DRVEN)) | cycle;

	/* No scan will report a limit, so the pin has to. */
	device->muted = 0;
	if (!mc3377xc_update_settings(afe, device))
		return;

	/* Balancing would go on in sleep. */
	mc3377xc_queue_balancing_off(afe, device);
	if (has_shunt(afe, device)) {
		/* The counter's roll-overs share a flag with its limit, which counts from here. */
		queue_write(afe, device, REG_ADC_CFG, mc3377xc_adc_setting(afe) | ADC_CC_RST);
		queue_write(afe, device, REG_ADC2_OFFSET_COMP, device->settings[REG_ADC2_OFFSET_COMP]);
		if (known(afe->context->chain->options[OPT_WAKE_CHARGE_AH]))
			queue_write(afe, device, REG_FAULT_MASK3, device->settings[REG_FAULT_MASK3] & ~FAULT3_CC_OVR);
	}
	queue_write(afe, device, REG_SYS_CFG1, wanted);
	if (mc3377xc_fetch(afe, device, REG_SYS_CFG1, 1) &&
	    ((reg(device, REG_SYS_CFG1) ^ wanted) & (CFG1_CYCLIC_TIMER | CFG1_CB_DRVEN)))
		device->node.failure = "did not take its settings for sleep";
}

static int driver_sleep(struct afe *afe, struct error *error)
{
	uint64_t ready = FIRST_MODULES(afe->n_ready);
	int shunt = afe->context->shunt_module;
	uint64_t last = shunt >= 0 ? ready & MODULE_BIT(shunt) : 0;

	/* The module with the shunt comes last, since its counter runs at the waking rate until it sleeps. */
	FOR_EACH_DEVICE(afe, ready & ~last)
		prepare_for_sleep(afe, device);
	FOR_EACH_DEVICE(afe, last)
		prepare_for_sleep(afe, device);
	FOR_EACH_DEVICE(afe, ready)
		if (device->node.failure)
			return end_request(afe, device->node.position, 0, error);

	for (int attempt = 0; attempt < SLEEP_ATTEMPTS; attempt++) {
		mc3377xc_write_last(afe->link, REG_SYS_CFG_GLOBAL, GLOBAL_GO2SLEEP);
		clock_sleep_us(afe->context->clock, SLEEP_ENTRY_US);
		/* On SPI the question itself could wake the chip. */
		if (afe->context->chain->bus.type == BUS_SPI || !mc3377xc_ping(afe, afe->devices))
			return mc3377xc_link_status(afe->link, error);
	}
	return error_set(error, -EIO, "the chips do not stay asleep; a limit that wakes them may be exceeded");
}

static void convert_unconfigured(struct afe *afe, struct device *device)
{
	unsigned first = REG_MEAS_CELL(afe->n_channels - 1);

	queue_write(afe, device, REG_ADC_CFG, FIELD_PREP(ADC_PGA_GAIN, GAIN_AUTO) | ADC_16_BITS | ADC_SOC);
	mc3377xc_wait(afe->link, CONVERSION_16_BITS_US);
	if (mc3377xc_fetch(afe, device, first, afe->n_channels))
		mc3377xc_require_ready(device, first, afe->n_channels);
}

static int driver_probe(struct afe *afe, struct afe_probe_result *result, struct report *report, struct error *error)
{
	int r = mc3377xc_enumerate(afe, false, error);

	if (r < 0)
		return r;

	FOR_EACH_DEVICE(afe, FIRST_MODULES(afe->n_ready)) {
		size_t module = device->node.position;

		convert_unconfigured(afe, device);
		for (unsigned channel = 0; channel < afe->n_channels; channel++)
			if (result_v(device, REG_MEAS_CELL(channel)) >= LEAST_JUDGED_CELL_V)
				result->live_channels[module] |= BIT(channel);

		report->module = afe_module_number(afe->context, module);
		if (!device->node.failure)
			mc3377xc_identify(afe, device, report);
		if (device->node.failure)
			return end_request(afe, module, 0, error);
	}
	result->n_modules = afe->n_ready;
	return 0;
}

const struct afe_driver mc3377xc_driver = {
	.open = driver_open,
	.close = driver_close,
	.start = driver_start,
	.set_limits = driver_set_limits,
	.scan = mc3377xc_scan,
	.stop = driver_stop,
	.identity = driver_identity,
	.registers = driver_registers,
	.self_test = driver_self_test,
	.set_outputs = driver_set_outputs,
	.sleep = driver_sleep,
	.probe = driver_probe,
	.command = driver_command,
};
