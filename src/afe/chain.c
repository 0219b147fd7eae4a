/* Keeps a driver running: opens it, starts it, and does both again when it fails. */
#include "afe/chain.h"

#include <errno.h>
#include <stdlib.h>

#include "bmsd/schedule.h"

/* Retries begin at once and slow down, so that a dead bus is not hammered. */
#define FIRST_PAUSE_US (100 * US_PER_MS)
#define LONGEST_PAUSE_US US_PER_S
#define CREEP_DIVISOR 16

static void point_at(struct afe_chain *chain, const struct config *config)
{
	struct afe_context *context = &chain->context;

	context->config = config;
	context->period_us = schedule_period_us(config);
	context->string = &config->strings[chain->string_index];
	context->chain = &context->string->chains[chain->chain_index];
}

static uint8_t initial_outputs(const struct module_config *module)
{
	unsigned levels = 0;

	for (size_t i = 0; i < module->n_aux; i++)
		if (module->aux[i].type == AUX_DIGITAL_OUTPUT && module->aux[i].initial)
			levels |= BIT(i);
	return (uint8_t)levels;
}

int afe_chain_new(const struct config *config, size_t string, size_t chain, struct platform *platform,
		  struct clock *clock, struct afe_chain **ret)
{
	const struct current_config *current = &config->strings[string].current;
	const struct switch_config *switching = &config->strings[string].switching;
	struct afe_chain *self = calloc(1, sizeof(*self));

	if (!self)
		return -ENOMEM;

	self->string_index = string;
	self->chain_index = chain;
	self->context = (struct afe_context){
		.platform = platform,
		.clock = clock,
		.shunt_module = current->type == CURRENT_AFE && current->chain == chain ? (int)current->module : -1,
		.drives_fets = switching->type == SWITCH_AFE_FETS && switching->chain == chain,
	};
	point_at(self, config);
	self->driver = self->context.chain->chip->driver;
	for (size_t i = 0; i < self->context.chain->n_modules; i++)
		self->context.outputs[i] = initial_outputs(&self->context.chain->modules[i]);

	*ret = self;
	return 0;
}

void afe_chain_close(struct afe_chain *chain)
{
	if (chain->afe)
		chain->driver->close(chain->afe);
	chain->afe = NULL;
	chain->phase = CHAIN_CLOSED;
}

void afe_chain_free(struct afe_chain *chain)
{
	if (!chain)
		return;

	if (chain->phase == CHAIN_OPEN || chain->phase == CHAIN_RUNNING)
		chain->driver->stop(chain->afe);
	afe_chain_close(chain);
	PORT_CLOSE(chain->context.shutdown);
	PORT_CLOSE(chain->context.reset);
	PORT_CLOSE(chain->hwmon);
	free(chain);
}

void afe_chain_set_config(struct afe_chain *chain, const struct config *config)
{
	point_at(chain, config);
	chain->limits_outdated = true;
}

/* The lines stay held while the driver is closed, since a released line has no certain level. */
static int open_line(struct platform *platform, const struct gpio_config *line, enum gpio_use use,
		     struct gpio_port **port, struct error *error)
{
	return line->present && !*port ? platform->open_gpio(platform, line, use, port, error) : 0;
}

int afe_chain_open(struct afe_chain *chain, struct error *error)
{
	struct afe_context *context = &chain->context;
	int r = open_line(context->platform, &context->chain->shutdown, GPIO_OUTPUT_TRUE, &context->shutdown, error);

	if (r >= 0)
		r = open_line(context->platform, &context->chain->reset, GPIO_OUTPUT_FALSE, &context->reset, error);
	if (r >= 0)
		r = chain->driver->open(context, &chain->afe, error);
	if (r >= 0)
		chain->phase = CHAIN_OPEN;
	return r;
}

static void fail(struct afe_chain *chain, int result)
{
	if (result == -ESTALE && chain->afe)
		chain->phase = CHAIN_OPEN;
	else
		afe_chain_close(chain);

	chain->retry_at_us = clock_now_us(chain->context.clock) + chain->retry_pause_us;
	chain->retry_pause_us = CLAMP(2 * chain->retry_pause_us, FIRST_PAUSE_US, LONGEST_PAUSE_US);
}

static int bring_up(struct afe_chain *chain)
{
	int r = chain->phase == CHAIN_CLOSED ? afe_chain_open(chain, &chain->failure) : 0;

	if (r < 0)
		return r;

	if (chain->phase == CHAIN_OPEN)
		r = chain->driver->start(chain->afe, &chain->failure);
	else if (chain->limits_outdated)
		r = chain->driver->set_limits(chain->afe, &chain->failure);
	if (r < 0)
		return r;

	chain->phase = CHAIN_RUNNING;
	chain->limits_outdated = false;
	return 0;
}

static void forget_readings(struct chain_scan *scan, size_t n_modules, uint64_t now_us)
{
	struct module_scan blank = { .stack_v = UNKNOWN, .die_c = UNKNOWN };

	for (size_t i = 0; i < MODULE_MAX_CELLS; i++)
		blank.cell_v[i] = UNKNOWN;
	for (size_t i = 0; i < MODULE_MAX_TEMPERATURES; i++)
		blank.temperature_c[i] = UNKNOWN;
	for (size_t i = 0; i < MODULE_MAX_AUX; i++)
		blank.aux[i] = UNKNOWN;

	*scan = (struct chain_scan){
		.taken_us = now_us,
		.current_a = UNKNOWN,
		.counted_a = UNKNOWN,
		.load_v = UNKNOWN,
		.n_modules = n_modules,
	};
	for (size_t i = 0; i < n_modules; i++)
		scan->modules[i] = blank;
}

/* It follows a shorter scan at once, and longer ones slowly. */
static void note_duration(uint64_t *usual_us, uint64_t duration_us)
{
	*usual_us = *usual_us ? MIN(duration_us, *usual_us + *usual_us / CREEP_DIVISOR + 1) : duration_us;
}

/* A divider that spans the string gets to its end only when broken, and would pass for a precharge that is done. */
static void drop_clipped_sides(const struct afe_context *context, const struct module_config *config,
			       struct module_scan *module)
{
	for (size_t i = 0; i < config->n_aux; i++) {
		double range_v = context->chain->chip->pin_range_v * config->aux[i].scale;

		if (config->aux[i].role != AUX_ROLE_NONE && module->aux[i] >= range_v &&
		    range_v > string_highest_v(context->config, context->string))
			module->aux[i] = UNKNOWN;
	}
}

static void mark_clipped(const struct afe_context *context, struct chain_scan *scan)
{
	const struct chain_config *config = context->chain;

	for (size_t i = 0; i < config->n_modules; i++) {
		struct module_scan *module = &scan->modules[i];

		for (size_t cell = 0; cell < config->modules[i].n_cells; cell++)
			if (module->cell_v[cell] >= config->chip->cell_range_v)
				module->cells_clipped |= BIT(cell);
		module->stack_clipped = module->stack_v >= config->chip->stack_range_v;
		drop_clipped_sides(context, &config->modules[i], module);
	}
}

static void scan_chips(struct afe_chain *chain, const struct chain_demand *demand, struct chain_scan *scan)
{
	int r = bring_up(chain);

	if (r >= 0) {
		scan->taken_us = clock_now_us(chain->context.clock);
		r = chain->driver->scan(chain->afe, demand, scan, &chain->failure);
		mark_clipped(&chain->context, scan);
	}
	if (r < 0) {
		afe_scan_problem(scan, "%s", chain->failure.text);
		fail(chain, r);
		return;
	}
	chain->retry_pause_us = 0;
	note_duration(&chain->plain_scan_us, clock_now_us(chain->context.clock) - scan->taken_us);
}

void afe_chain_scan(struct afe_chain *chain, const struct chain_demand *demand, struct chain_scan *scan)
{
	chain->scanned_us = clock_now_us(chain->context.clock);
	forget_readings(scan, chain->context.chain->n_modules, chain->scanned_us);

	scan->asleep = chain->phase == CHAIN_ASLEEP;
	if (scan->asleep)
		afe_scan_problem(scan, "the chips were put to sleep; `bmsctl wake` wakes them");
	else if (chain->phase != CHAIN_RUNNING && scan->taken_us < chain->retry_at_us)
		afe_scan_problem(scan, "%s", chain->failure.text);
	else
		scan_chips(chain, demand, scan);

	afe_chain_read_hwmon(chain, scan);
	if (chain->phase == CHAIN_RUNNING)
		note_duration(&chain->whole_scan_us, clock_now_us(chain->context.clock) - chain->scanned_us);
}

void afe_chain_switch(struct afe_chain *chain, const struct chain_demand *demand)
{
	/* A failure here shows in the next scan, which carries out the same demand. */
	if (chain->phase == CHAIN_RUNNING && chain->context.drives_fets)
		chain->driver->set_fets(chain->afe, demand, &(struct error){ "" });
}
