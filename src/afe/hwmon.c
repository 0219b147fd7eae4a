/* A string's current from a hwmon sensor, which its first chain reads after each scan of the chips. */
#include "afe/chain.h"

/* A sensor stops at the end of its range with no error, and people round that range. */
#define CLIPPED_SHARE 0.99

static int sample(void *sensor, double *sample_a, bool *clipped)
{
	struct afe_chain *chain = sensor;
	const struct current_config *config = &chain->context.string->current;
	double current_a;
	int r = chain->hwmon->read(chain->hwmon, &current_a);

	if (r < 0)
		return r;

	*sample_a = chain->hwmon_scale * (config->invert ? -current_a : current_a);
	*clipped = fabs(*sample_a) >= CLIPPED_SHARE * config->range_a;
	return 0;
}

/* The kernel's drivers assume a shunt of 10 milliohms unless they are told, and may be told at any time. */
static int read_scale(struct afe_chain *chain)
{
	double shunt_ohm = chain->context.string->current.shunt_ohm, assumed_ohm = shunt_ohm;
	int r = known(shunt_ohm) && chain->hwmon->read_shunt ? chain->hwmon->read_shunt(chain->hwmon, &assumed_ohm) : 0;

	chain->hwmon_scale = known(shunt_ohm) ? assumed_ohm / shunt_ohm : 1;
	return r;
}

static int read_current(struct afe_chain *chain, struct afe_current *ret)
{
	uint64_t room_us = chain->context.period_us - MIN(chain->plain_scan_us, chain->context.period_us);
	double sample_a;
	bool clipped;

	if (room_us >= SAMPLING_ROOM_US || afe_ripple_is_seen(&chain->ripple))
		return afe_sample_current(chain->context.clock, room_us, sample, chain, ret);

	int r = sample(chain, &sample_a, &clipped);

	if (r >= 0)
		*ret = afe_single_sample(sample_a, clipped);
	return r;
}

void afe_chain_read_hwmon(struct afe_chain *chain, struct chain_scan *scan)
{
	const struct afe_context *context = &chain->context;
	const struct current_config *config = &context->string->current;
	struct error error = { "" };
	struct afe_current current;

	if (config->type != CURRENT_HWMON || chain->chain_index != 0)
		return;
	if (!chain->hwmon &&
	    context->platform->open_hwmon(context->platform, config->device, &chain->hwmon, &error) < 0) {
		afe_scan_problem(scan, "%s", error.text);
		return;
	}

	if (read_scale(chain) < 0 || read_current(chain, &current) < 0) {
		afe_scan_problem(scan, "the current sensor %s cannot be read", config->device);
		PORT_CLOSE(chain->hwmon);
		return;
	}
	afe_ripple_note(&chain->ripple, context, &current);
	afe_scan_current(scan, &current);
}
