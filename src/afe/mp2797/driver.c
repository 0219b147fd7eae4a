/* The table of operations, and the driver's life from open to close. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "afe/mp2797/state.h"

/* "Shutdown Mode": NSHDN has to stay low this long. */
#define SHUTDOWN_US (10 * US_PER_MS)

static void close_driver(struct afe *afe)
{
	mp2797_link_close(&afe->link);
	free(afe);
}

static int open_driver(const struct afe_context *context, struct afe **ret, struct error *error)
{
	struct afe *afe = calloc(1, sizeof(*afe));

	if (!afe)
		return error_set(error, -ENOMEM, "out of memory");

	afe->context = context;
	int r = mp2797_link_open(&afe->link, &context->chain->bus, context->platform, context->clock, error);

	if (r < 0) {
		close_driver(afe);
		return r;
	}
	*ret = afe;
	return 0;
}

/* Writing settings into a chip that has been reset would hide the reset. */
static int update_settings(struct afe *afe, struct error *error)
{
	int r = mp2797_check_no_reset(afe);

	return r < 0 ? mp2797_explain(afe, r, error) : mp2797_configure(afe, afe->faults.suspended, error);
}

static int set_outputs(struct afe *afe, UNUSED size_t module, struct error *error)
{
	return update_settings(afe, error);
}

static int set_fets(struct afe *afe, const struct chain_demand *demand, struct error *error)
{
	int r = mp2797_switch_off(afe, demand);

	return mp2797_explain(afe, r < 0 ? r : mp2797_switch_on(afe, demand), error);
}

/*
 * With the MOSFETs off the watchdog has nothing left to do, and its pin may be wired to the host's reset. If they
 * cannot be confirmed off, or it is locked, it is left to bite.
 */
static int come_to_rest(struct afe *afe)
{
	afe->fets.confirmed = false;
	int r = mp2797_fets_command(afe, 0);

	if (r >= 0)
		r = mp2797_tasks_finish(afe);
	if (r >= 0 && afe->configured && !mp2797_option(afe->context->chain, OPT_LOCK_SETTINGS))
		r = mp2797_put(&afe->link, REG_WDT_CFG, WDT_COM_CTRL,
			       mp2797_setting(&afe->settings, REG_WDT_CFG) & ~WDT_COM_CTRL);
	return r;
}

static void stop(struct afe *afe)
{
	come_to_rest(afe);
}

/* Shutdown if there is a line for it, or else safe mode with nothing monitored. */
static int go_to_sleep(struct afe *afe, struct error *error)
{
	struct gpio_port *shutdown = afe->context->shutdown;
	int r = come_to_rest(afe);

	if (r >= 0 && !shutdown)
		r = mp2797_put(&afe->link, REG_SAFE_CFG, PROTECT_IN_SAFE_CFG | SAFE_SCOC_EN, 0);
	if (r < 0 || !shutdown)
		return mp2797_explain(afe, r, error);

	r = shutdown->set(shutdown, false);
	if (r < 0)
		return error_set(error, r, "the shutdown line cannot be set: %s", strerror(-r));

	clock_sleep_us(afe->context->clock, SHUTDOWN_US);
	return 0;
}

const struct afe_driver mp2797_driver = {
	.open = open_driver,
	.close = close_driver,
	.start = mp2797_start,
	.set_limits = update_settings,
	.scan = mp2797_scan,
	.stop = stop,
	.identity = mp2797_identity,
	.registers = mp2797_registers,
	.self_test = mp2797_self_test,
	.set_outputs = set_outputs,
	.sleep = go_to_sleep,
	.probe = mp2797_probe,
	.set_fets = set_fets,
	.command = mp2797_command,
};
