/* The MC33775A's operations table, and the operations that are too short for a file of their own. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "afe/mc33775a/state.h"

/* What a probe takes for a cell. */
#define LEAST_CELL_V 0.5

static void close_chain(struct afe *afe)
{
	mc33775a_link_close(&afe->link);
	free(afe);
}

static int open_chain(const struct afe_context *context, struct afe **ret, struct error *error)
{
	struct afe *afe = calloc(1, sizeof(*afe));

	if (!afe)
		return error_set(error, -ENOMEM, "out of memory");

	afe->context = context;
	int r = mc33775a_link_open(&afe->link, context->platform, context->clock, context->chain, error);

	if (r < 0)
		close_chain(afe);
	else
		*ret = afe;
	return r;
}

int mc33775a_port_error(const struct afe *afe, struct error *error)
{
	const struct bus_config *bus = &afe->context->chain->bus;

	return error_set(error, afe->link.port_error, "%s%s%s failed: %s", bus->device, bus->rx_device[0] ? " or " : "",
			 bus->rx_device, strerror(-afe->link.port_error));
}

static int check_present(const struct afe *afe, size_t module, struct error *error)
{
	if (afe->link.port_error)
		return mc33775a_port_error(afe, error);
	if (module >= afe->n_present)
		return error_set(error, -ENODEV, "module %u %s", afe_module_number(afe->context, afe->n_present),
				 afe->absence);
	return 0;
}

int mc33775a_begin(struct afe *afe, size_t module, struct error *error)
{
	mc33775a_link_forgive(&afe->link);
	/* A cycle that the last scan started may still be running. */
	mc33775a_link_flush_at(&afe->link, afe->ready_us + afe->link.guard_us);
	return check_present(afe, module, error);
}

int mc33775a_finish(struct afe *afe, size_t module, struct error *error)
{
	mc33775a_link_flush(&afe->link);
	if (failure_of(afe, module) && !afe->link.port_error)
		return error_set(error, -EIO, "module %u %s", afe_module_number(afe->context, module),
				 mc33775a_link_failure_text(failure_of(afe, module)));
	return check_present(afe, module, error);
}

static int start(struct afe *afe, struct error *error)
{
	int r = mc33775a_link_start(&afe->link, error);

	if (r < 0)
		return r;

	afe->n_present = 0;
	mc33775a_extend(afe, true);
	return check_present(afe, 0, error);
}

/* A module that does not take its limits is lost, and gets them when the next scan sets it up again. */
static int set_limits(struct afe *afe, struct error *error)
{
	mc33775a_apply(afe, 0, afe->n_present, STAGE_LIMITS);
	return check_present(afe, 0, error);
}

static int set_outputs(struct afe *afe, size_t module, struct error *error)
{
	int r = mc33775a_begin(afe, module, error);

	if (r < 0)
		return r;

	mc33775a_apply(afe, module, module + 1, STAGE_BASE);
	return check_present(afe, module, error);
}

static int sleep_chain(struct afe *afe, struct error *error)
{
	int r = mc33775a_begin(afe, 0, error);

	if (r < 0)
		return r;

	/* Timed balancing may go on in sleep, so it must be seen to be off. */
	mc33775a_balance_stop(afe);
	for (size_t module = 0; module < afe->n_present; module++) {
		uint16_t channels = 0;

		mc33775a_link_read(&afe->link, device_of(module), BAL_STAT0, &channels, 1);
		r = mc33775a_finish(afe, module, error);
		if (r < 0)
			return r;
		if (channels)
			return error_set(error, -EIO, "module %u is still bleeding; try again",
					 afe_module_number(afe->context, module));
	}

	/* It has to be a broadcast, since a frame for one device would wake those that went before. */
	mc33775a_link_write(&afe->link, DEVICE_ALL, SYS_MODE,
			    option_of(afe, OPT_DEEP_SLEEP) ? MODE_DEEP_SLEEP : MODE_SLEEP);
	mc33775a_link_pause(&afe->link, DEEP_SLEEP_US);
	return check_present(afe, 0, error);
}

static int probe_module(struct afe *afe, size_t module, struct afe_probe_result *result, struct report *report,
			struct error *error)
{
	mc33775a_link_write(&afe->link, device_of(module), ALLM + CELL_CFG, GENMASK(N_CHANNELS - 1, 0));
	mc33775a_link_write(&afe->link, device_of(module), ALLM + UNIT_CFG, mc33775a_unit_config(afe, true));
	mc33775a_link_pause(&afe->link, MEASEN_US);
	mc33775a_measure(afe, module, module + 1, OPEN_LOAD_OFF);
	int r = mc33775a_finish(afe, module, error);

	if (r < 0)
		return r;

	for (unsigned channel = 0; channel < N_CHANNELS; channel++)
		if (scaled(afe->devices[module].results[APP_CELLS + channel], CELL_LSB_V) > LEAST_CELL_V)
			result->live_channels[module] |= BIT(channel);
	mc33775a_keep_alive(afe, afe->n_present);
	report->module = device_of(module);
	return mc33775a_identity(afe, module, report, error);
}

/* No value of SYS_VERSION is public. A chip that takes an address and reads it back in these frames is taken for one.
 */
static int probe(struct afe *afe, struct afe_probe_result *result, struct report *report, struct error *error)
{
	int r = mc33775a_link_start(&afe->link, error);

	if (r < 0)
		return r;

	result->n_modules = mc33775a_enumerate(afe, mc33775a_chip.max_modules[afe->context->chain->bus.type], true);
	r = mc33775a_begin(afe, 0, error);
	for (size_t module = 0; r >= 0 && module < result->n_modules; module++)
		r = probe_module(afe, module, result, report, error);
	return r;
}

const struct afe_driver mc33775a_driver = {
	.open = open_chain,
	.close = close_chain,
	.start = start,
	.set_limits = set_limits,
	.scan = mc33775a_scan,
	.stop = mc33775a_balance_stop,
	.identity = mc33775a_identity,
	.registers = mc33775a_dump,
	.self_test = mc33775a_self_test,
	.set_outputs = set_outputs,
	.sleep = sleep_chain,
	.probe = probe,
	.i2c = mc33775a_i2c,
	.command = mc33775a_command,
};
