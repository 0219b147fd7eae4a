/*
 * Slows the charger while another string waits to join. At full current it would lift the bus clean over that string's
 * window, and strand it.
 */
#include "numbers.h"
#include "operating.h"

/* The bus is aimed this far into the upper half of the window. The least current takes it on through. */
#define AIM_SHARE 0.5
#define LEAST_C 0.05
/* Time for a slow charger to come down, and for a string that has closed to show that it stays. */
#define PASSED_AFTER_S 60.0

/* A smaller current may be the sensor's zero error. */
#define FLOWING_C 0.005
/* Of the least current, which a charger that obeys never quite reaches. */
#define ENOUGH_SHARE 0.8
#define LOAD_FADES_S 120.0
#define MAKE_UP_S 60.0
#define PROBE_EVERY_US (300 * US_PER_S)
#define PROBE_US (60 * US_PER_S)

/* The lowest of the other strings that wait, among those whose window reaches up to `from_v`; or -1. */
static int next_to_join(const struct limit_input *input, double from_v)
{
	const struct string_snapshot *strings = input->snapshot->strings;
	int next = -1;

	for (int i = 0; i < (int)input->snapshot->n_strings; i++)
		if (i != input->string && strings[i].waits_to_join &&
		    strings[i].summary.voltage_v + input->config->protection.join_window_v >= from_v &&
		    (next < 0 || strings[i].summary.voltage_v < strings[next].summary.voltage_v))
			next = i;
	return next;
}

static void follow_waiting(struct joining *joining, const struct limit_input *input, double rested_v)
{
	int next = next_to_join(input, rested_v);

	joining->passed_s = next < 0 ? joining->passed_s + input->step_s : 0;
	if (next >= 0) {
		joining->slows = true;
		joining->string = next;
	} else if (joining->passed_s > PASSED_AFTER_S) {
		*joining = (struct joining){ 0 };
	}
}

/*
 * A load may take all that a slowed charger gives, so that the bus never rises. The limit leaves room for the load that
 * was last seen. If a charge dies away all the same, the limit rises until it flows again.
 */
static void make_up_for_load(struct joining *joining, const struct limit_input *input, double least_a)
{
	double current_a = known_or(input->snapshot->summary.current_a, 0);
	double flowing_a = FLOWING_C * input->config->cell.capacity_ah;

	if (input->summary->allowed)
		joining->load_a = between(joining->load_a, 0, fmin(input->step_s / LOAD_FADES_S, 1));
	if (current_a < -flowing_a)
		joining->load_a = fmax(joining->load_a, least_a - current_a);

	joining->has_charged |= current_a > flowing_a;
	if (joining->has_charged && input->summary->allowed && current_a < ENOUGH_SHARE * least_a)
		joining->extra_a += input->config->charging.max_charge_a * input->step_s / MAKE_UP_S;
}

/* A charger that just balances a load shows no current, like a night. A little more now and then tells them apart. */
static bool is_probing(const struct joining *joining, const struct limit_input *input)
{
	return !joining->has_charged && input->summary->allowed && input->snapshot->now_us % PROBE_EVERY_US < PROBE_US;
}

struct bound limit_for_joining(struct string_limits *state, const struct limit_input *input)
{
	struct joining *joining = &state->joining;
	double least_a = LEAST_C * input->config->cell.capacity_ah;

	follow_waiting(joining, input, state->rested_v);
	if (!joining->slows)
		return (struct bound){ INFINITY };

	double ohm = (double)input->gauge->n_cells * limit_cell_ohm(input, fmax(input->gauge->resistance, 1));
	double room_v = input->snapshot->strings[joining->string].summary.voltage_v +
			AIM_SHARE * input->config->protection.join_window_v - input->summary->voltage_v;

	make_up_for_load(joining, input, least_a);

	double added_a = joining->load_a + joining->extra_a + (is_probing(joining, input) ? least_a : 0);

	return (struct bound){ fmax(room_v / ohm, least_a) + added_a,
			       { .cause = CAUSE_JOINING, .string = joining->string } };
}
