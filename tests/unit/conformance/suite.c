#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "bmsd/config_load.h"
#include "bmsd/schedule.h"
#include "conformance/rig.h"

#define TRIPS (~(unsigned)ALARM_ADVISORY)
#define BLED_CELLS 0x0003 /* neighbours, which some chips cannot bleed at once */

static void readings_are_within_one_step(struct rig *rig, size_t n_modules, size_t n_cells)
{
	struct bench *bench = rig_build(rig, n_modules, n_cells);

	rig_scan_healthy(rig);
	for (int step = -1; step <= 1; step++) {
		rig_shift_cells(rig, 40 * step + 7);
		bench_sim(bench, "load %.3f", 2.345 * step);
		rig_scan_healthy(rig);
	}
}

static void smallest_chain_reads_within_one_step(void **state)
{
	struct rig *rig = *state;

	readings_are_within_one_step(rig, 1, rig->link->min_cells);
}

static void largest_chain_reads_within_one_step(void **state)
{
	struct rig *rig = *state;

	readings_are_within_one_step(rig, rig->link->max_modules, rig->link->max_cells);
}

static void demand_balancing(struct rig *rig, uint16_t cells)
{
	for (size_t i = 0; i < rig->n_modules; i++)
		rig->bench->demand.balance[i] = cells;
}

static void warm_restart_copes_with_whatever_was_left_running(void **state)
{
	static const unsigned pauses_ms[] = { 0, 7, 130, 900, 2500, 70000 };
	struct rig *rig = *state;
	struct bench *bench = rig_start(rig);

	demand_balancing(rig, BLED_CELLS);
	for (size_t i = 0; i < ARRAY_SIZE(pauses_ms); i++) {
		rig_run_healthy_ms(rig, 300);
		bench_restart_host(bench);
		bench_wait_ms(bench, pauses_ms[i]);
		rig_shift_cells(rig, 5 * (int)i + 5);
		rig_scan_healthy(rig);
	}
}

static bool alert_is_asserted(const struct bench *bench)
{
	return bench->model->alert_pin_high(bench->chips) != bench->config->strings->chains->chip->alert_pin_active_low;
}

static size_t last_cell(const struct rig *rig)
{
	return rig->n_modules * rig->n_cells;
}

static const struct module_scan *last_module(const struct rig *rig)
{
	return &rig->bench->scan->modules[rig->n_modules - 1];
}

/* Takes the chain's last cell to a voltage and back, and expects the alarm to follow. */
static void expect_alarm_at(struct rig *rig, double voltage_v, enum module_alarm alarm)
{
	bench_sim(rig->bench, "cell %zu voltage %.3f", last_cell(rig), voltage_v);
	bench_run_ms(rig->bench, RECOVERY_MS);
	assert_true(rig_scan(rig));
	assert_int_equal(last_module(rig)->alarms & TRIPS, alarm);
	assert_true(last_module(rig)->alarm_text[0]);
	for (size_t i = 0; i + 1 < rig->n_modules; i++)
		assert_int_equal(rig->bench->scan->modules[i].alarms & TRIPS, 0);

	rig_shift_cells(rig, 0);
	rig_recover(rig);
}

static void chip_that_resets_in_mid_run_gets_its_backstop_back(void **state)
{
	struct rig *rig = *state;
	struct bench *bench = rig_start(rig);

	for (size_t i = 0; i < rig->n_modules; i++) {
		bench_sim(bench, "chip %zu reset", i + 1);
		rig_shift_cells(rig, 10 * (int)i + 10);
		rig_scan(rig);
		assert_true(bench->scan->problem[0]);
		rig_recover(rig);
	}
	expect_alarm_at(rig, 3.74, ALARM_OVERVOLTAGE);
}

static void expect_break_before(struct rig *rig, size_t missing)
{
	const struct chain_scan *scan = rig->bench->scan;
	char name[32];

	bench_sim(rig->bench, "link break %zu", missing + 1);
	for (unsigned left = rig_scans_in(rig, 500); left; left--) {
		rig_scan(rig);
		for (size_t i = missing; i < rig->n_modules; i++)
			assert_false(scan->modules[i].fresh);
	}
	for (size_t i = 0; i < missing; i++)
		if (!scan->modules[i].fresh)
			fail_msg("a break before module %zu took module %zu along: %s", missing + 1, i + 1,
				 scan->problem);

	snprintf(name, sizeof(name), "module %zu ", missing + 1);
	assert_contains(scan->problem, name);
	bench_sim(rig->bench, "link ok");
	rig_recover(rig);
}

static void break_at_each_position_names_the_module_and_heals(void **state)
{
	struct rig *rig = *state;

	rig_build(rig, MIN(rig->link->max_modules, 5), rig->link->min_cells);
	rig_scan_healthy(rig);
	for (size_t i = 0; i < rig->n_modules; i++)
		expect_break_before(rig, i);
}

static void break_in_the_largest_chain_names_the_module_and_heals(void **state)
{
	struct rig *rig = *state;

	rig_build(rig, rig->link->max_modules, rig->link->min_cells);
	rig_scan_healthy(rig);
	expect_break_before(rig, rig->n_modules / 2);
	expect_break_before(rig, rig->n_modules - 1);
}

static void link_that_is_dead_at_start_or_later_is_reported_and_retried(void **state)
{
	static const char *const faults[] = { "link unplug", "link silent", "link unplug" };
	struct rig *rig = *state;
	struct bench *bench = rig_build(rig, MIN(rig->link->max_modules, 2), rig->link->min_cells);

	for (size_t i = 0; i < ARRAY_SIZE(faults); i++) {
		bench_sim(bench, "%s", faults[i]);
		for (unsigned left = rig_scans_in(rig, 4000); left; left--) {
			assert_false(rig_scan(rig));
			assert_false(bench->scan->modules[0].fresh);
		}
		bench_sim(bench, "link ok");
		rig_recover(rig);
	}
}

static void no_single_bit_error_in_a_reply_passes_as_a_reading(void **state)
{
	struct rig *rig = *state;

	if (rig->link->replies_unchecked) {
		print_message("%s has no checksum, so it cannot reject a bit error\n", rig->link->name);
		skip();
	}

	struct bench *bench = rig_build(rig, MIN(rig->link->max_modules, 2), rig->link->min_cells);

	rig_run_healthy_ms(rig, 300);

	/* Scans differ in length, so the end is where several in a row are shorter than the bit's place. */
	size_t bit = 0;

	for (unsigned misses = 0; misses < 3;) {
		uint64_t before = bench_bits_received(bench);

		bench_sim(bench, "link flip %zu", bit);
		bool fresh = rig_scan(rig), flipped = bit < bench_bits_received(bench) - before;

		bench_sim(bench, "link ok");
		for (size_t i = 0; i < rig->n_modules; i++)
			if (bench->scan->modules[i].fresh &&
			    ((bench->scan->modules[i].alarms & TRIPS) || bench->scan->modules[i].open_taps))
				fail_msg("bit %zu raised an alarm: %s", bit, bench->scan->modules[i].alarm_text);
		if (!fresh && !rig_scan(rig)) {
			/* An error in scan after scan can keep a check from completing, which takes a few to make up.
			 */
			if (!strstr(bench->scan->problem, "has not completed its"))
				fail_msg("bit %zu cost more than one scan: %s", bit, bench->scan->problem);
			rig_recover(rig);
		}

		misses = flipped ? 0 : misses + 1;
		bit += flipped;
	}
	assert_true(bit >= 16 * rig->n_modules * rig->n_cells);
}

static void lost_and_repeated_replies_never_give_old_readings(void **state)
{
	static const char *const faults[] = { "link drop 1", "link repeat", "link corrupt 2", "link drop 7" };
	struct rig *rig = *state;
	struct bench *bench = rig_start(rig);

	for (size_t i = 0; i < ARRAY_SIZE(faults); i++) {
		if (rig->link->replies_unchecked && !strstr(faults[i], "drop"))
			continue;
		rig_shift_cells(rig, 10 * (int)i + 10);
		bench_sim(bench, "%s", faults[i]);
		rig_recover(rig);
	}
}

static void conversion_that_never_started_is_not_fresh(void **state)
{
	struct rig *rig = *state;
	struct bench *bench = rig_start(rig);

	for (size_t i = 0; i < rig->n_modules; i++) {
		bench_sim(bench, "chip %zu stuck", i + 1);
		for (int scan = 0; scan < 5; scan++) {
			rig_scan(rig);
			assert_false(bench->scan->modules[i].fresh);
		}
		rig_shift_cells(rig, 10 * (int)i + 10);
		bench_sim(bench, "chip %zu ok", i + 1);
		rig_recover(rig);
	}
}

static double bled_s(const struct rig *rig, size_t module, unsigned cell)
{
	const struct sim_board *board = &rig->bench->boards[module];
	unsigned channels = board->config->channels;

	while (cell--)
		channels &= channels - 1;
	return board->bled_s[__builtin_ctz(channels)];
}

static double all_bled_s(const struct rig *rig)
{
	double sum_s = 0;

	for (size_t module = 0; module < rig->n_modules; module++)
		for (unsigned cell = 0; cell < rig->n_cells; cell++)
			sum_s += bled_s(rig, module, cell);
	return sum_s;
}

static void balancing_bleeds_as_reported_and_spoils_no_reading(void **state)
{
	struct rig *rig = *state;
	struct bench *bench = rig_start(rig);
	const struct module_scan *module = last_module(rig);
	double reported_s[2] = { 0 }, bled_in_all_s = 0;

	bench_sim(bench, "leads 0.5");
	bench->demand.balance[rig->n_modules - 1] = BLED_CELLS;
	for (unsigned left = rig_scans_in(rig, 20000); left; left--) {
		rig_scan_healthy(rig);
		assert_int_equal(module->balancing & ~BLED_CELLS, 0);
		for (unsigned cell = 0; cell < 2; cell++)
			if (module->balancing & BIT(cell))
				reported_s[cell] += module->bleed_duty * bench->config->scan_period_ms / 1000;
	}
	for (unsigned cell = 0; cell < 2; cell++) {
		double truth_s = bled_s(rig, rig->n_modules - 1, cell);

		assert_true(truth_s > 2);
		assert_near(reported_s[cell], truth_s, 0.1 * truth_s);
		bled_in_all_s += truth_s;
	}
	/* A diagnostic may close other switches for a moment. */
	assert_near(all_bled_s(rig), bled_in_all_s, 0.01 * 20 * (double)last_cell(rig));

	demand_balancing(rig, 0);
	rig_run_healthy_ms(rig, 100);
	assert_int_equal(module->balancing, 0);
	bled_in_all_s = all_bled_s(rig);
	bench_wait_ms(bench, 1000);
	assert_near(all_bled_s(rig), bled_in_all_s, 0.01 * (double)last_cell(rig));
}

/* On the larger chips these are beyond the first byte of the balancing register. */
static void top_six_cells_of_the_largest_chain_can_be_bled(void **state)
{
	struct rig *rig = *state;
	unsigned n_cells = rig->link->max_cells, first = n_cells - MIN(n_cells, 6);

	rig_build(rig, rig->link->max_modules, n_cells);
	demand_balancing(rig, (uint16_t)GENMASK(n_cells - 1, first));
	rig_run_healthy_ms(rig, 4500);
	for (size_t module = 0; module < rig->n_modules; module++)
		for (unsigned cell = 0; cell < n_cells; cell++)
			if ((bled_s(rig, module, cell) > 0.2) != (cell >= first))
				fail_msg("cell %u of module %zu has bled for %.2f s", cell + 1, module + 1,
					 bled_s(rig, module, cell));
}

static void balancing_stops_by_itself_when_the_host_goes_quiet(void **state)
{
	struct rig *rig = *state;
	struct bench *bench = rig_start(rig);

	demand_balancing(rig, BLED_CELLS);
	rig_run_healthy_ms(rig, 1000);
	for (size_t i = 0; i < rig->n_modules; i++)
		assert_true(bled_s(rig, i, 0) > 0);

	bench_wait_ms(bench, rig->link->dead_man_ms);
	double until_then_s = all_bled_s(rig);

	bench_wait_ms(bench, 120000);
	assert_near(all_bled_s(rig), until_then_s, 0);
	rig_recover(rig);
}

static void open_wire_is_named_by_its_tap_and_heals(void **state)
{
	struct rig *rig = *state;
	struct bench *bench = rig_start(rig);
	const size_t taps[] = { 1, rig->n_cells / 2, rig->n_cells - 1 };

	for (size_t i = 0; i < ARRAY_SIZE(taps); i++) {
		size_t tap = last_cell(rig) - rig->n_cells + taps[i];

		bench_sim(bench, "wire %zu open", tap);
		bench_run_ms(bench, rig->link->open_wire_ms);
		assert_true(last_module(rig)->fresh);
		assert_int_equal(last_module(rig)->open_taps, BIT(taps[i]));

		bench_sim(bench, "wire %zu ok", tap);
		bench_run_ms(bench, rig->link->open_wire_ms);
		rig_recover(rig);
	}
}

static void wire_that_opened_while_the_host_was_down_shows_in_the_first_reading(void **state)
{
	static const unsigned runs_ms[] = { 300, 1100, 2600 };
	struct rig *rig = *state;

	for (size_t i = 0; i < ARRAY_SIZE(runs_ms); i++) {
		struct bench *bench = rig_start(rig);

		rig_run_healthy_ms(rig, runs_ms[i]);
		bench_restart_host(bench);
		bench_sim(bench, "wire %zu open", last_cell(rig) - 1);
		bench_scan(bench);
		assert_true(last_module(rig)->fresh);
		assert_int_equal(last_module(rig)->open_taps, BIT(rig->n_cells - 1));
		rig_release(rig);
	}
}

static void mended_wire_does_not_wait_for_a_rare_check(void **state)
{
	struct rig *rig = *state;

	rig->options = rig->link->rare_checks;
	struct bench *bench = rig_build(rig, MIN(rig->link->max_modules, 3), rig->link->max_cells);

	bench_sim(bench, "wire %zu open", last_cell(rig) - 1);
	bench_run_ms(bench, 20000);
	assert_int_equal(last_module(rig)->open_taps, BIT(rig->n_cells - 1));

	bench_sim(bench, "wire %zu ok", last_cell(rig) - 1);
	bench_run_ms(bench, 7500);
	rig_scan_healthy(rig);
}

static bool last_module_is_trusted(const struct rig *rig)
{
	return last_module(rig)->fresh && !(last_module(rig)->alarms & ALARM_SELF_TEST);
}

static void check_that_no_longer_completes_ends_the_trust_in_its_module(void **state)
{
	struct rig *rig = *state;
	struct bench *bench = rig_start(rig);

	rig_run_healthy_ms(rig, 1000);
	bench_sim(bench, "chip %zu defect %s", rig->n_modules, rig->link->check_hang);
	bench_run_ms(bench, 2 * rig->link->open_wire_ms + 6000);
	for (unsigned left = rig_scans_in(rig, 30000); left; left--) {
		bench_scan(bench);
		assert_false(last_module_is_trusted(rig));
		if (!last_module(rig)->fresh)
			assert_contains(bench->scan->problem, " check");
		assert_true(rig->n_modules == 1 || bench->scan->modules[0].fresh);
	}

	bench_restart_host(bench);
	bench_scan(bench);
	assert_false(last_module_is_trusted(rig));

	bench_sim(bench, "chip %zu ok", rig->n_modules);
	bench_run_ms(bench, rig->link->open_wire_ms);
	rig_recover(rig);
}

static void cell_at_the_end_of_the_range_is_marked_or_raises_an_alarm(void **state)
{
	struct rig *rig = *state;
	struct bench *bench = rig_start(rig);

	bench_sim(bench, "cell %zu voltage 4.95", last_cell(rig));
	bench_scan(bench);
	assert_int_equal(last_module(rig)->cells_clipped, 0);

	bench_sim(bench, "cell %zu voltage 5.3", last_cell(rig));
	bench_scan(bench);
	assert_true(last_module(rig)->fresh);
	if (known(last_module(rig)->cell_v[rig->n_cells - 1]))
		assert_int_equal(last_module(rig)->cells_clipped, BIT(rig->n_cells - 1));
	else
		assert_true(last_module(rig)->alarms & ~last_module(rig)->undelayed_alarms & ALARM_OVERVOLTAGE);
}

static void open_or_shorted_thermistor_is_flagged_and_has_no_temperature(void **state)
{
	struct rig *rig = *state;
	struct bench *bench = rig_start(rig);

	for (int shorted = 0; shorted <= 1; shorted++) {
		bench_sim(bench, "thermistor %zu %s", rig->n_modules, shorted ? "short" : "open");
		bench_run_ms(bench, 1000);
		assert_true(last_module(rig)->fresh);
		assert_false(known(last_module(rig)->temperature_c[0]));
		assert_int_equal(last_module(rig)->thermistors_open, !shorted);
		assert_int_equal(last_module(rig)->thermistors_shorted, shorted);

		bench_sim(bench, "thermistor %zu ok", rig->n_modules);
		rig_recover(rig);
	}
}

/* The limits are 3.65 V and 2.7 V, and the default margin is 50 mV. */
static void backstop_lies_between_the_trip_limit_and_its_margin(void **state)
{
	struct rig *rig = *state;
	struct bench *bench = rig_start(rig);

	bench_sim(bench, "cell all voltage 3.65");
	rig_run_healthy_ms(rig, RECOVERY_MS);
	bench_sim(bench, "cell all voltage 2.7");
	rig_run_healthy_ms(rig, RECOVERY_MS);
	rig_shift_cells(rig, 0);

	expect_alarm_at(rig, 3.705, ALARM_OVERVOLTAGE);
	expect_alarm_at(rig, 2.645, ALARM_UNDERVOLTAGE);
}

static void alert_line_follows_the_backstop(void **state)
{
	struct rig *rig = *state;
	struct bench *bench = rig_start(rig);

	for (unsigned left = rig_scans_in(rig, rig->link->open_wire_ms); left; left--) {
		rig_scan_healthy(rig);
		assert_false(alert_is_asserted(bench));
	}

	bench_sim(bench, "cell 1 voltage 3.8");
	if (rig->link->alert_ms) {
		bench_wait_ms(bench, rig->link->alert_ms);
		assert_true(alert_is_asserted(bench));
	}
	bench_run_ms(bench, 1000);
	assert_true(bench->scan->modules[0].alarms & ALARM_OVERVOLTAGE);

	rig_shift_cells(rig, 0);
	rig_recover(rig);
	assert_false(alert_is_asserted(bench));
}

static const struct excursion {
	const char *away, *back;
	enum module_alarm alarm;
} excursions[] = {
	{ "cell %zu voltage 3.8", "cell %zu voltage 3.3", ALARM_OVERVOLTAGE },
	{ "cell %zu voltage 2.4", "cell %zu voltage 3.3", ALARM_UNDERVOLTAGE },
	{ "temperature %zu 75", "temperature %zu 25", ALARM_TEMPERATURE },
	{ "temperature %zu -35", "temperature %zu 25", ALARM_TEMPERATURE },
};

/* On the last module, whose alarm has the longest way to the alert line. */
static void make_excursion(struct rig *rig, const struct excursion *excursion, bool away)
{
	const char *line = away ? excursion->away : excursion->back;
	const char *place = strchr(line, '%');

	bench_sim(rig->bench, "%.*s%zu%s", (int)(place - line), line,
		  excursion->alarm == ALARM_TEMPERATURE ? rig->n_modules : last_cell(rig), place + strlen("%zu"));
}

static void spike_between_scans_leaves_no_alarm_and_one_scan_frees_the_alert_line(void **state)
{
	struct rig *rig = *state;

	rig->cell_delay_ms = 1000;
	struct bench *bench = rig_build(rig, MIN(rig->link->max_modules, 8), rig->link->min_cells);

	rig_run_healthy_ms(rig, 300);
	for (size_t i = 0; i < 8 * ARRAY_SIZE(excursions); i++) {
		make_excursion(rig, &excursions[i % ARRAY_SIZE(excursions)], true);
		bench_wait_ms(bench, 300);
		make_excursion(rig, &excursions[i % ARRAY_SIZE(excursions)], false);
		bench_wait_ms(bench, 20);
		rig_scan_healthy(rig);
		assert_false(alert_is_asserted(bench));
		rig_run_healthy_ms(rig, 300);
	}
}

static void alarm_within_the_limits_delay_says_so_and_ends_with_its_cause(void **state)
{
	struct rig *rig = *state;

	/* Longer than any chip can count. */
	rig->cell_delay_ms = 10000;
	struct bench *bench = rig_build(rig, MIN(rig->link->max_modules, 8), rig->link->min_cells);

	rig_run_healthy_ms(rig, 300);
	for (size_t i = 0; i < ARRAY_SIZE(excursions); i++) {
		make_excursion(rig, &excursions[i], true);
		for (unsigned left = rig_scans_in(rig, 5000); left; left--) {
			bench_wait_ms(bench, 20);
			bool asserted = alert_is_asserted(bench);

			assert_true(rig_scan(rig));
			assert_int_equal(last_module(rig)->undelayed_alarms, last_module(rig)->alarms);
			assert_true(!asserted || last_module(rig)->alarms);
		}
		assert_int_equal(last_module(rig)->alarms, excursions[i].alarm);

		make_excursion(rig, &excursions[i], false);
		bench_wait_ms(bench, 20);
		rig_scan_healthy(rig);
		assert_false(alert_is_asserted(bench));
		rig_run_healthy_ms(rig, 500);
	}
}

/* The rig's limits trip at 12.5 A. The cells are free, and sag by 0.1 V at that. */
static struct bench *start_with_ripple(struct rig *rig, size_t n_modules, double ripple_hz)
{
	struct bench *bench = rig_build(rig, n_modules, rig->link->min_cells);

	bench_sim(bench, "cell all free");
	bench_sim(bench, "cell all resistance 0.008");
	rig_scan(rig);
	bench_sim(bench, "load -12");
	bench_sim(bench, "ripple 100 %g", ripple_hz);
	return bench;
}

static void expect_mean_current(struct rig *rig, double mean_a, unsigned n_scans)
{
	const struct chain_scan *scan = rig->bench->scan;

	while (n_scans--) {
		bench_scan(rig->bench);
		if (!(fabs(scan->current_a - mean_a) <= 0.02 * fabs(mean_a)) || scan->current_clipped ||
		    scan->problem[0])
			fail_msg("%s at %u ms: %.2f A for %.2f A. %s", rig->on_hwmon ? "hwmon" : "the chip",
				 rig->bench->config->scan_period_ms, scan->current_a, mean_a, scan->problem);
		for (size_t i = 0; i < rig->n_modules; i++)
			if (scan->modules[i].alarms || scan->modules[i].open_taps)
				fail_msg("ripple raised an alarm: %s", scan->modules[i].alarm_text);
	}
}

static void ripple_stays_out_of_the_current_at_any_period(void **state)
{
	static const double ripples_hz[] = { 100, 100.08, 120, 119.7 };
	struct rig *rig = *state;
	size_t n_modules = MIN(rig->link->max_modules, 2);
	unsigned periods_ms[] = { rig_shortest_period_ms(rig, n_modules, rig->link->min_cells), 100, 250, 1000 };

	for (int on_hwmon = rig->link->shunt_lsb_v == 0; on_hwmon <= 1; on_hwmon++) {
		for (size_t i = 0; i < ARRAY_SIZE(periods_ms) * ARRAY_SIZE(ripples_hz); i++) {
			rig->on_hwmon = on_hwmon;
			rig->scan_period_ms = periods_ms[i / ARRAY_SIZE(ripples_hz)];
			struct bench *bench = start_with_ripple(rig, n_modules, ripples_hz[i % ARRAY_SIZE(ripples_hz)]);

			/* The shortest period has no room for the samples until ripple has shown itself. */
			for (int scan = 0; rig->scan_period_ms < 100 && scan < 4; scan++)
				bench_scan(bench);
			expect_mean_current(rig, -12, 60);

			/* A step shows in full in the very next scan. */
			bench_wait_ms(bench, 0);
			bench_sim(bench, "load -5");
			expect_mean_current(rig, -5, 3);
			rig_release(rig);
		}
	}
}

static void ripple_fails_no_diagnostic(void **state)
{
	struct rig *rig = *state;

	rig->on_hwmon = rig->link->shunt_lsb_v == 0;
	start_with_ripple(rig, MIN(rig->link->max_modules, 2), 100.08);
	expect_mean_current(rig, -12, rig_scans_in(rig, 300000));
}

static void reload_moves_the_backstop_without_losing_a_scan(void **state)
{
	struct rig *rig = *state;
	struct bench *bench = rig_start(rig);

	bench_sim(bench, "cell %zu voltage 3.62", last_cell(rig));
	rig_run_healthy_ms(rig, 1000);
	rig_shift_cells(rig, 0);
	rig_run_healthy_ms(rig, 500);

	rig->reloaded = config_from_yaml("%s", rig_yaml(rig, 3.55));
	afe_chain_set_config(bench->chain, rig->reloaded);
	rig_run_healthy_ms(rig, 500);
	expect_alarm_at(rig, 3.62, ALARM_OVERVOLTAGE);
}

/* Returns the number of rows, of those with this value if one is given. */
static size_t ask(struct rig *rig, struct afe_request request, const char *value)
{
	struct report report = { 0 };
	struct error error = { "" };
	size_t n_rows = 0;

	if (afe_chain_request(rig->bench->chain, &request, &report, &error) < 0)
		fail_msg("request %d failed: %s", request.kind, error.text);

	for (size_t i = 0; i < report.n_rows; i++) {
		assert_int_equal(report.rows[i].module, request.module + 1);
		assert_true(report.rows[i].name[0]);
		n_rows += !value || strcmp(report.rows[i].value, value) == 0;
	}
	report_clear(&report);
	return n_rows;
}

static void identity_and_register_dump_disturb_nothing(void **state)
{
	struct rig *rig = *state;

	rig_start(rig);
	demand_balancing(rig, BLED_CELLS);
	for (size_t i = 0; i < rig->n_modules; i++) {
		assert_true(ask(rig, (struct afe_request){ AFE_REQUEST_IDENTITY, i }, NULL) >= 2);
		rig_scan_healthy(rig);
		assert_true(ask(rig, (struct afe_request){ AFE_REQUEST_REGISTERS, i }, NULL) >= 20);
		rig_scan_healthy(rig);
	}
}

static void self_test_passes_a_healthy_chip_and_finds_a_defect(void **state)
{
	struct rig *rig = *state;
	struct bench *bench = rig_start(rig);
	struct afe_request request = { AFE_REQUEST_SELF_TEST, rig->n_modules - 1 };

	demand_balancing(rig, BLED_CELLS);
	rig_run_healthy_ms(rig, 500);
	assert_int_equal(ask(rig, request, "fail"), 0);
	assert_false(alert_is_asserted(bench));
	rig_scan_healthy(rig);
	assert_true(ask(rig, request, "pass") >= 3);
	rig_run_healthy_ms(rig, 1000);

	bench_sim(bench, "chip %zu defect %s", rig->n_modules, rig->link->defect);
	bench_run_ms(bench, 500);
	assert_true(ask(rig, request, "fail") >= 1);
}

/* As the daemon does it. Fails if a scan would start late, or finds anything amiss. */
static void ask_between_scans(struct rig *rig, struct afe_request request)
{
	struct bench *bench = rig->bench;
	struct report report = { 0 };
	struct error error = { "" };
	int r = AFE_UNFINISHED;

	for (unsigned n_scans = 0; r == AFE_UNFINISHED; n_scans++) {
		assert_true(n_scans < 100);
		rig_scan_healthy(rig);
		uint64_t due_us = sim_now_us(bench->sim) + schedule_period_us(bench->config);
		uint64_t before_us = clock_now_us(bench->clock);

		r = afe_chain_request_between_scans(bench->chain, &request, &report, &error);
		if (clock_now_us(bench->clock) > MAX(due_us, before_us))
			fail_msg("request %d %s delays a scan by %.1f ms", request.kind, request.command,
				 (double)(clock_now_us(bench->clock) - due_us) / US_PER_MS);
		assert_false(alert_is_asserted(bench));
	}
	for (size_t i = 0; request.kind == AFE_REQUEST_SELF_TEST && i < report.n_rows; i++)
		assert_string_not_equal(report.rows[i].value, "fail");
	assert_true(request.kind == AFE_REQUEST_COMMAND ||
		    (r == 0 && (report.n_rows > 0) == (request.kind != AFE_REQUEST_SET_OUTPUT)));
	report_clear(&report);
}

static void no_request_delays_a_scan(void **state)
{
	static const enum afe_request_kind kinds[] = { AFE_REQUEST_SELF_TEST, AFE_REQUEST_IDENTITY,
						       AFE_REQUEST_REGISTERS, AFE_REQUEST_SET_OUTPUT };
	struct rig *rig = *state;
	struct bench *bench = rig_build(rig, MIN(rig->link->max_modules, 16), rig->link->max_cells);
	const struct afe_chip *chip = bench->config->strings->chains->chip;

	demand_balancing(rig, BLED_CELLS);
	rig_run_healthy_ms(rig, 500);
	for (size_t round = 0; round < 12; round++) {
		size_t module = round % 2 ? rig->n_modules - 1 : 0;

		for (size_t i = 0; i < ARRAY_SIZE(kinds); i++)
			ask_between_scans(rig, (struct afe_request){ kinds[i], module, AUX_FAN });
		for (size_t i = 0; i < chip->n_commands; i++) {
			struct afe_request request = { AFE_REQUEST_COMMAND, module };

			snprintf(request.command, sizeof(request.command), "%s", chip->commands[i].name);
			if (!chip->commands[i].needs_open_switch)
				ask_between_scans(rig, request);
		}
	}
	rig_run_healthy_ms(rig, 500);
}

static void auxiliary_pins_work_and_outputs_survive_a_reset(void **state)
{
	struct rig *rig = *state;
	struct bench *bench = rig_start(rig);
	size_t last = rig->n_modules - 1;

	for (int level = 1; level >= 0; level--) {
		bench_sim(bench, "aux %s %d", bench->boards[last].config->aux[AUX_DOOR].name, level);
		ask(rig, (struct afe_request){ AFE_REQUEST_SET_OUTPUT, last, AUX_FAN, level }, NULL);
		rig_scan_healthy(rig);
		assert_near(last_module(rig)->aux[AUX_DOOR], level, 0);
		assert_near(last_module(rig)->aux[AUX_FAN], level, 0);

		bench_sim(bench, "chip %zu reset", last + 1);
		rig_recover(rig);
		for (size_t i = 0; i <= last; i++)
			assert_int_equal(bench->boards[i].output_levels >> rig->link->output_pin & 1,
					 level && i == last);
	}
}

static void sleep_ends_bleeding_and_wake_brings_readings_back(void **state)
{
	struct rig *rig = *state;
	struct bench *bench = rig_start(rig);

	demand_balancing(rig, BLED_CELLS);
	rig_run_healthy_ms(rig, 500);
	ask(rig, (struct afe_request){ AFE_REQUEST_SLEEP }, NULL);
	assert_false(rig_scan(rig));
	assert_true(bench->scan->asleep);

	double until_then_s = all_bled_s(rig);

	bench_run_ms(bench, 10000);
	assert_near(all_bled_s(rig), until_then_s, 0);
	rig_shift_cells(rig, 20);
	ask(rig, (struct afe_request){ AFE_REQUEST_WAKE }, NULL);
	rig_scan_healthy(rig);
}

static int probe(const struct bench *bench, struct afe_probe_result *result)
{
	struct chain_config chain = *bench->config->strings->chains;
	struct report report = { 0 };

	chain.n_modules = 0;
	chain.modules = NULL;
	int r = afe_probe(&chain, sim_platform(bench->sim), bench->clock, result, &report, &(struct error){ "" });

	report_clear(&report);
	return r;
}

static void probe_finds_the_modules_and_their_cells(void **state)
{
	struct rig *rig = *state;
	struct bench *bench = rig_build(rig, MIN(rig->link->max_modules, 4), rig->link->min_cells + 1);
	struct afe_probe_result result;

	bench_sim(bench, "link silent");
	assert_int_equal(probe(bench, &result), -ENODEV);
	bench_sim(bench, "link ok");

	/* First on cold chips, then on those that a killed daemon left behind. */
	for (int round = 0; round < 2; round++) {
		assert_int_equal(probe(bench, &result), 0);
		assert_int_equal(result.n_modules, rig->n_modules);
		for (size_t i = 0; i < rig->n_modules; i++)
			assert_int_equal(result.live_channels[i], bench->boards[i].config->channels);

		rig_run_healthy_ms(rig, 300);
		bench_restart_host(bench);
	}
}

static int tear_down(void **state)
{
	rig_release(*state);
	return 0;
}

static int run_link(const struct conformance_link *link)
{
	struct rig rig = { .link = link };
#define TEST(function) cmocka_unit_test_prestate_setup_teardown(function, NULL, tear_down, &rig)
	const struct CMUnitTest tests[] = {
		TEST(smallest_chain_reads_within_one_step),
		TEST(largest_chain_reads_within_one_step),
		TEST(warm_restart_copes_with_whatever_was_left_running),
		TEST(chip_that_resets_in_mid_run_gets_its_backstop_back),
		TEST(break_at_each_position_names_the_module_and_heals),
		TEST(break_in_the_largest_chain_names_the_module_and_heals),
		TEST(link_that_is_dead_at_start_or_later_is_reported_and_retried),
		TEST(no_single_bit_error_in_a_reply_passes_as_a_reading),
		TEST(lost_and_repeated_replies_never_give_old_readings),
		TEST(conversion_that_never_started_is_not_fresh),
		TEST(balancing_bleeds_as_reported_and_spoils_no_reading),
		TEST(top_six_cells_of_the_largest_chain_can_be_bled),
		TEST(balancing_stops_by_itself_when_the_host_goes_quiet),
		TEST(open_wire_is_named_by_its_tap_and_heals),
		TEST(wire_that_opened_while_the_host_was_down_shows_in_the_first_reading),
		TEST(mended_wire_does_not_wait_for_a_rare_check),
		TEST(check_that_no_longer_completes_ends_the_trust_in_its_module),
		TEST(cell_at_the_end_of_the_range_is_marked_or_raises_an_alarm),
		TEST(open_or_shorted_thermistor_is_flagged_and_has_no_temperature),
		TEST(backstop_lies_between_the_trip_limit_and_its_margin),
		TEST(alert_line_follows_the_backstop),
		TEST(spike_between_scans_leaves_no_alarm_and_one_scan_frees_the_alert_line),
		TEST(alarm_within_the_limits_delay_says_so_and_ends_with_its_cause),
		TEST(ripple_stays_out_of_the_current_at_any_period),
		TEST(ripple_fails_no_diagnostic),
		TEST(reload_moves_the_backstop_without_losing_a_scan),
		TEST(identity_and_register_dump_disturb_nothing),
		TEST(self_test_passes_a_healthy_chip_and_finds_a_defect),
		TEST(no_request_delays_a_scan),
		TEST(auxiliary_pins_work_and_outputs_survive_a_reset),
		TEST(sleep_ends_bleeding_and_wake_brings_readings_back),
		TEST(probe_finds_the_modules_and_their_cells),
	};

	print_message("%s\n", link->name);
	return cmocka_run_group_tests_name(link->name, tests, NULL, NULL);
}

int conformance_run(const struct conformance_link *links, size_t n_links)
{
	int n_failed = 0;

	cmocka_set_test_filter(getenv("CONFORMANCE"));
	for (size_t i = 0; i < n_links; i++)
		n_failed += run_link(&links[i]);
	return n_failed;
}
