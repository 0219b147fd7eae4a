/* The current. The chip has no coulomb counter, so the shunt is converted alone a few more times to cancel ripple. */
#include "afe/max17852/state.h"

/* The amplifier's last codes either way count as its end. */
#define CLIPPED_CODES 8
/* Without oversampling, the lowest two of the 14 bits are zero. */
#define COARSE_CODES 4

static double amperes_per_code(const struct afe *afe)
{
	const uint16_t *settings = afe->modules[afe->context->shunt_module].settings;

	return afe_current_a(afe->context,
			     max17852_shunt_range_v(FIELD_GET(ACQCFG_CSAGAIN, settings[REG_ACQCFG])) / ADC_MIDDLE);
}

static double result_a(const struct afe *afe, bool *clipped)
{
	int code = max17852_code(afe, (size_t)afe->context->shunt_module, REG_CSA);

	*clipped = code < CLIPPED_CODES || code >= ADC_STEPS - CLIPPED_CODES;
	return (code - ADC_MIDDLE) * amperes_per_code(afe);
}

/* An SPI answer has only three bits of CRC. */
static int confirm_result(struct afe *afe)
{
	uint16_t first = afe->link.seen[0][REG_CSA];

	max17852_read(&afe->link, BIT(0), REG_CSA, 1);
	int r = max17852_run_once(&afe->link);

	return r >= 0 && afe->link.seen[0][REG_CSA] != first ? -EBADMSG : r;
}

/* A start that is lost leaves an earlier result of this same scan. */
static int sample(void *sensor, double *sample_a, bool *clipped)
{
	struct afe *afe = sensor;
	uint32_t own = BIT(afe->context->shunt_module);

	max17852_write(&afe->link, own, REG_SCANCTRL, SCANCTRL_SCAN);
	max17852_pause(&afe->link, max17852_shunt_conversion_us());
	max17852_read(&afe->link, own, REG_CSA, 1);
	int r = max17852_run(&afe->link);

	if (r >= 0 && afe->link.transport == &max17852_spi)
		r = confirm_result(afe);
	if (r >= 0)
		*sample_a = result_a(afe, clipped);
	return r;
}

/* With the other inputs off no limit of theirs is checked, and bleeding may go on. */
static int sample_alone(struct afe *afe, uint64_t room_us, struct afe_current *current)
{
	static const uint8_t enables[] = { REG_MEASUREEN1, REG_MEASUREEN2, REG_DIAGCFG };
	uint32_t own = BIT(afe->context->shunt_module);

	for (size_t i = 0; i < ARRAY_SIZE(enables); i++)
		max17852_write(&afe->link, own, enables[i], enables[i] == REG_MEASUREEN1 ? ENABLE_CSA : 0);
	int r = max17852_run(&afe->link);

	if (r >= 0)
		r = afe_sample_current(afe->context->clock, room_us, sample, afe, current);

	/* Were one of these lost, later scans would pass off old results as new. */
	for (size_t i = 0; i < ARRAY_SIZE(enables); i++) {
		max17852_restore(afe, own, enables[i]);
		max17852_read(&afe->link, own, enables[i], 1);
	}
	max17852_read(&afe->link, own, REG_STATUS1, 1);
	bool restored = max17852_run(&afe->link) >= 0;

	/* After a reset the result is 0, which is full scale. The next scan sets the module up again. */
	if (!restored || (afe->link.seen[afe->context->shunt_module][REG_STATUS1] & STATUS1_RST))
		r = -ESTALE;

	for (size_t i = 0; i < ARRAY_SIZE(enables); i++)
		if (!restored || !max17852_setting_holds(afe, (size_t)afe->context->shunt_module, enables[i]))
			afe->configured &= ~own;
	return r;
}

static int read_current(struct afe *afe, struct afe_current *ret)
{
	const struct afe_context *context = afe->context;
	uint64_t room_us = context->period_us - MIN(max17852_scan_us(context->chain), context->period_us);
	bool clipped;
	double converted_a = result_a(afe, &clipped);

	*ret = afe_single_sample(converted_a, clipped);
	if (room_us < SAMPLING_ROOM_US && !afe_ripple_is_seen(&afe->ripple))
		return 0;

	int r = sample_alone(afe, room_us, ret);

	/* The scan's own conversion has the oversampling and the filter, so it is the finer where the two agree. */
	if (fabs(ret->mean_a - converted_a) <= COARSE_CODES * fabs(amperes_per_code(afe)))
		ret->mean_a = converted_a;
	return r;
}

void max17852_take_current(struct afe *afe, const struct chain_demand *demand, struct chain_scan *scan)
{
	int module = afe->context->shunt_module;
	struct afe_current current;

	if (module < 0 || !scan->modules[module].fresh)
		return;
	if (read_current(afe, &current) < 0) {
		afe_scan_problem(scan, "module %u did not give its samples of the current",
				 afe_module_number(afe->context, (size_t)module));
		return;
	}
	afe_ripple_note(&afe->ripple, afe->context, &current);
	afe_scan_current(scan, &current);
	max17852_report_overcurrent(afe, demand, scan);
}
