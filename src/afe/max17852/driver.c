/* The driver's life: opening, starting, stopping, sleeping and probing. */
#include <stdlib.h>

#include "afe/max17852/assumptions.h"
#include "afe/max17852/state.h"

/* A calibration that an earlier host began, or the power-up after SHDNL has risen. */
#define QUIET_START_US 4000
#define LIVE_CELL_V 0.5

static void close_driver(struct afe *afe)
{
	max17852_link_close(&afe->link);
	free(afe);
}

static int open_driver(const struct afe_context *context, struct afe **ret, struct error *error)
{
	struct afe *afe = calloc(1, sizeof(*afe));

	if (!afe)
		return error_set(error, -ENOMEM, "out of memory");

	afe->context = context;

	int r = max17852_link_open(&afe->link, context, error);

	if (r < 0) {
		close_driver(afe);
		return r;
	}
	*ret = afe;
	return 0;
}

static int set_shutdown_line(struct afe *afe, bool running)
{
	struct gpio_port *line = afe->context->shutdown;

	return line ? line->set(line, running) : 0;
}

static int power_up(struct afe *afe)
{
	int r = set_shutdown_line(afe, true);

	clock_sleep_us(afe->context->clock, QUIET_START_US);
	afe->link.n_devices = 0;
	return r;
}

/* Modules that discharge by themselves hold their own SHDNL up, but not against a line that is driven low. */
static int power_down(struct afe *afe)
{
	int r = afe->link.transport->rest ? afe->link.transport->rest(&afe->link) : 0;

	return r < 0 || afe->parked ? r : set_shutdown_line(afe, false);
}

/* Only this cures a chain that has learnt another baud rate. */
static int power_cycle(struct afe *afe)
{
	int r = power_down(afe);

	clock_sleep_us(afe->context->clock, ASSUMED_POWER_OFF_US);
	return r < 0 ? r : power_up(afe);
}

/* One that an earlier host began locks the settings, and with oversampling outlasts the addressing. */
static void await_old_conversion(struct afe *afe)
{
	const struct chain_config *chain = afe->context->chain;

	clock_sleep_us(afe->context->clock,
		       max17852_settling_us(chain) + max17852_conversion_us(chain, max17852_routine_scanctrl(chain)));
}

static int start(struct afe *afe, struct error *error)
{
	int r = max17852_link_error(&afe->link, 0, power_up(afe), error);

	afe->configured = afe->parked = afe->was_reset = 0;
	if (r >= 0)
		r = max17852_reconnect(afe, false, error);
	if (max17852_is_lost(r) && (afe->context->shutdown || afe->link.transport->rest)) {
		r = max17852_link_error(&afe->link, 0, power_cycle(afe), error);
		if (r >= 0)
			r = max17852_reconnect(afe, false, error);
	}

	if (r >= 0) {
		await_old_conversion(afe);
		r = max17852_configure(afe, error);
	}
	return max17852_is_lost(r) ? -ESTALE : r;
}

/* The scan that follows writes them, and knows what to do if the link fails meanwhile. */
static int set_limits(struct afe *afe, UNUSED struct error *error)
{
	afe->configured = 0;
	return 0;
}

static void stop(struct afe *afe)
{
	/* A check that was cut short may have left switches closed. */
	max17852_write(&afe->link, max17852_active(afe) & ~afe->configured, REG_SCANCTRL, 0);
	max17852_stop_balancing(afe);
	/* The bridge would keep the chain awake, and draining its cells, for ever. */
	if (afe->link.n_devices > 0 && afe->link.transport->rest)
		afe->link.transport->rest(&afe->link);
}

static int go_to_sleep(struct afe *afe, struct error *error)
{
	int r = max17852_stop_balancing(afe);

	return max17852_link_error(&afe->link, 0, r < 0 ? r : power_down(afe), error);
}

int max17852_reach(struct afe *afe, size_t module, bool idle, struct error *error)
{
	if (module >= afe->link.n_devices)
		return error_set(error, -EIO, "%s", afe->link_problem);
	if (idle && (afe->parked & BIT(module)))
		return error_set(error, -EBUSY, "module %u is discharging by itself; `bmsctl chip auto-stop` ends that",
				 afe_module_number(afe->context, module));
	return idle ? max17852_configure(afe, error) : 0;
}

static int set_outputs(struct afe *afe, size_t module, struct error *error)
{
	uint16_t before = afe->modules[module].settings[REG_GPIOCFG];
	int r = max17852_reach(afe, module, false, error);

	if (r < 0)
		return r;

	max17852_build_settings(afe, module);
	max17852_restore(afe, BIT(module), REG_GPIOCFG);
	r = max17852_run(&afe->link);
	if (r < 0)
		afe->modules[module].settings[REG_GPIOCFG] = before;
	return max17852_link_error(&afe->link, module, r, error);
}

static int find_cells(struct afe *afe, struct afe_probe_result *result)
{
	static const uint8_t cleared[] = { REG_BALCTRL,	 REG_SCANCTRL,	   REG_STATUS1,	  REG_STATUS2,
					   REG_ALRTOVEN, REG_ALRTUVEN,	   REG_ACQCFG,	  REG_AUXTIME,
					   REG_DIAGCFG,	 REG_POLARITYCTRL, REG_ADCTEST1A, REG_CTSTCFG };
	struct max17852_link *link = &afe->link;
	uint32_t modules = max17852_present(afe);

	for (size_t i = 0; i < ARRAY_SIZE(cleared); i++)
		max17852_write(link, modules, cleared[i], 0);
	max17852_write(link, modules, REG_MEASUREEN1, ALL_CHANNELS);
	max17852_convert(afe, modules, 0, max17852_conversion_us(afe->context->chain, 0));
	max17852_read(link, modules, REG_CELL1, N_CHANNELS);

	int r = max17852_run(link);

	for (EACH_BIT(module, r < 0 ? 0 : max17852_converted(afe, modules)))
		for (unsigned channel = 0; channel < N_CHANNELS; channel++)
			if (max17852_cell_v(afe, module, channel) > LIVE_CELL_V)
				result->live_channels[module] |= BIT(channel);
	return r;
}

static int probe(struct afe *afe, struct afe_probe_result *result, struct report *report, struct error *error)
{
	struct max17852_link *link = &afe->link;
	int r = power_up(afe);

	if (r >= 0)
		r = max17852_connect(afe, false);
	for (size_t module = 0; r >= 0 && module < link->n_devices; module++)
		if (FIELD_GET(VERSION_MOD, link->seen[module][REG_VERSION]) != MODEL_MAX17852)
			r = -EBADMSG;
	if (r >= 0)
		r = find_cells(afe, result);
	if (max17852_is_lost(r) || r == -ENXIO)
		return error_set(error, -ENODEV, "no MAX17852 answers on %s", afe->context->chain->bus.device);
	if (r < 0)
		return max17852_link_error(link, 0, r, error);

	result->n_modules = link->n_devices;
	result->bus.loopback = afe->loopback ? LOOPBACK_INTERNAL : LOOPBACK_EXTERNAL;
	for (size_t module = 0; r >= 0 && module < result->n_modules; module++) {
		report->module = afe_module_number(afe->context, module);
		r = max17852_identity(afe, module, report, error);
	}
	stop(afe);
	return r;
}

const struct afe_driver max17852_driver = {
	.open = open_driver,
	.close = close_driver,
	.start = start,
	.set_limits = set_limits,
	.scan = max17852_scan,
	.stop = stop,
	.identity = max17852_identity,
	.registers = max17852_registers,
	.self_test = max17852_self_test,
	.set_outputs = set_outputs,
	.sleep = go_to_sleep,
	.probe = probe,
	.i2c = max17852_i2c,
	.command = max17852_command,
};
