/* The MOSFETs, and the chip's own faults. */
#include "mp2797/fixture.h"

static unsigned alarms(const struct bench *bench)
{
	return bench->scan->modules->alarms;
}

static void mosfets_follow_the_demand_apart(UNUSED void **state)
{
	static const unsigned steps[] = { 1, 3, 2, 0, 2, 1, 0 };
	struct bench *bench = pack_start((struct pack){ 0 });

	for (size_t i = 0; i < ARRAY_SIZE(steps); i++) {
		bool charge = steps[i] & 1, discharge = steps[i] & 2;

		demand_fets(bench, charge, discharge);
		assert_fets(bench, charge, discharge);
		assert_int_equal(alarms(bench), 0);
	}
	bench->demand.discharge_fet = true;
	bench_scan(bench);
	assert_int_equal(bench->scan->discharge_fet, FET_TURNING_ON);
	bench_free(bench);
}

static void switching_between_scans_takes_effect_at_once(UNUSED void **state)
{
	struct bench *bench = pack_connect((struct pack){ 0 });

	afe_chain_switch(bench->chain, &(struct chain_demand){ .discharge_fet = true });
	bench_wait_ms(bench, 1);
	assert_false(bench->boards->charge_fet);
	assert_true(bench->boards->discharge_fet);
	bench_free(bench);
}

static void mosfets_go_off_even_if_the_chip_does_not_convert(UNUSED void **state)
{
	struct bench *bench = pack_connect((struct pack){ 0 });

	bench_sim(bench, "chip 1 stuck");
	bench->demand.discharge_fet = false;
	bench_scan(bench);
	assert_false(bench->scan->modules->fresh);
	assert_false(bench->boards->discharge_fet);
	bench_free(bench);
}

static void chip_that_was_reset_is_not_turned_on_before_it_is_set_up(UNUSED void **state)
{
	struct bench *bench = pack_start((struct pack){ .bus = I2C_PLAIN });

	bench_sim(bench, "chip 1 reset");
	bench_wait_ms(bench, 20);
	afe_chain_switch(bench->chain, &(struct chain_demand){ .charge_fet = true, .discharge_fet = true });
	bench_wait_ms(bench, 5000);
	assert_false(bench->boards->charge_fet || bench->boards->discharge_fet);
	bench_free(bench);
}

static void watchdog_opens_the_mosfets_when_scans_stop(UNUSED void **state)
{
	struct bench *bench = pack_connect((struct pack){ 0 });

	bench_wait_ms(bench, 1850);
	assert_true(bench->boards->charge_fet && bench->boards->discharge_fet);
	bench_wait_ms(bench, 200);
	assert_false(bench->boards->charge_fet || bench->boards->discharge_fet);

	bench_scan(bench);
	assert_contains(bench->scan->problem, "reset");
	demand_fets(bench, true, true);
	assert_fets(bench, true, true);
	bench_free(bench);
}

static void watchdog_never_bites_between_scans_and_ends_the_report_of_the_mosfets(UNUSED void **state)
{
	static const char *const timings[] = {
		"scan_period_ms: 90\nstale_after_ms: 270",
		"scan_period_ms: 100\nstale_after_ms: 10000",
		"scan_period_ms: 1000",
		"scan_period_ms: 3000",
	};

	for (size_t i = 0; i < ARRAY_SIZE(timings); i++) {
		struct bench *bench = pack_start((struct pack){ .top = timings[i] });

		bench->demand.charge_fet = bench->demand.discharge_fet = true;
		bench->demand.balance[0] = 0x0003;
		bench_run_ms(bench, 7000);
		for (int scan = 0; scan < 100; scan++) {
			bench_scan(bench);
			assert_fets(bench, true, true);
			assert_int_equal(alarms(bench), 0);
		}

		uint64_t hold_us = bench->scan->fets_hold_us;

		assert_true(hold_us > 2 * bench->config->scan_period_ms * US_PER_MS);
		sim_advance(bench->sim, bench->scan->taken_us + hold_us);
		assert_true(bench->boards->charge_fet && bench->boards->discharge_fet);
		sim_advance(bench->sim, bench->scan->taken_us + hold_us + hold_us / 20 + 10 * US_PER_MS);
		assert_false(bench->boards->charge_fet || bench->boards->discharge_fet);
		bench_free(bench);
	}
}

static void mosfet_that_stays_on_is_reported_as_on(UNUSED void **state)
{
	for (int charge = 0; charge <= 1; charge++) {
		struct bench *bench = pack_connect((struct pack){ 0 });

		bench_sim(bench, "chip 1 defect %s_driver_stuck", charge ? "chg" : "dsg");
		demand_fets(bench, false, false);
		assert_fets(bench, charge, !charge);
		bench_free(bench);
	}
}

static void restart_and_stop_both_turn_the_mosfets_off(UNUSED void **state)
{
	struct bench *bench = pack_connect((struct pack){ 0 });

	bench_restart_host(bench);
	bench_scan(bench);
	assert_false(bench->boards->charge_fet || bench->boards->discharge_fet);

	demand_fets(bench, true, true);
	afe_chain_free(bench->chain);
	bench->chain = NULL;
	bench_wait_ms(bench, 1);
	assert_false(bench->boards->charge_fet || bench->boards->discharge_fet);
	/* No bite follows a clean stop, so the backstop stays and a host on the WDT pin is not reset. */
	bench_wait_ms(bench, 10000);
	assert_int_equal(peek(bench, 0x39) & 0xFF, 0xBD);
	bench_free(bench);
}

static const struct one_way {
	const char *cause, *cure;
	enum module_alarm alarm;
	bool cured_by_charging;
	unsigned reg, action;
} one_way[] = {
	{ "cell 5 voltage 3.75", "cell 5 free", ALARM_OVERVOLTAGE, false, 0x35, BIT(5) },
	{ "cell 5 voltage 2.3", "cell 5 free", ALARM_UNDERVOLTAGE, true, 0x35, BIT(2) },
	{ "cell all voltage 3.64", "cell all free", ALARM_OVERVOLTAGE, false, 0x34, BIT(5) },
	{ "cell all voltage 2.6", "cell all free", ALARM_UNDERVOLTAGE, true, 0x34, BIT(1) },
};

/* The core acts within 1 s and two scans. */
static void provoke(struct bench *bench, const struct one_way *fault)
{
	bench_sim(bench, "%s", fault->cause);
	bench_run_ms(bench, 1200);
	assert_fets(bench, true, true);
	assert_int_equal(alarms(bench), 0);

	bench_run_ms(bench, 500);
	assert_fets(bench, false, false);
	assert_int_equal(alarms(bench), fault->alarm);
	assert_false(alert_is_high(bench));
}

static void one_directional_fault_leaves_the_curing_direction_usable(UNUSED void **state)
{
	for (size_t i = 0; i < 2 * ARRAY_SIZE(one_way); i++) {
		const struct one_way *fault = &one_way[i / 2];
		struct bench *bench = pack_connect((struct pack){ .options = i % 2 ? "lock_settings: true" : NULL });
		bool charge = fault->cured_by_charging;

		provoke(bench, fault);
		demand_fets(bench, true, true);
		assert_fets(bench, false, false);

		demand_fets(bench, charge, !charge);
		bench_sim(bench, "load %d", charge ? 5 : -5);
		bench_run_ms(bench, 3000);
		assert_fets(bench, charge, !charge);
		assert_int_equal(alarms(bench), fault->alarm);
		assert_int_equal(peek(bench, fault->reg) & fault->action, 0);
		assert_false(alert_is_high(bench));

		bench_sim(bench, "%s", fault->cure);
		bench_run_ms(bench, 500);
		assert_int_equal(alarms(bench), 0);
		assert_int_equal(peek(bench, fault->reg) & fault->action, fault->action);
		assert_fets(bench, charge, !charge);

		bench_sim(bench, "load off");
		demand_fets(bench, true, true);
		provoke(bench, fault);
		bench_free(bench);
	}
}

static void harmful_mosfet_never_turns_on_while_its_protection_is_disarmed(UNUSED void **state)
{
	for (const struct one_way *fault = one_way; fault < one_way + ARRAY_SIZE(one_way); fault++) {
		struct bench *bench = pack_connect((struct pack){ 0 });
		unsigned harmful = fault->cured_by_charging ? BIT(3) : BIT(4);

		provoke(bench, fault);
		demand_fets(bench, fault->cured_by_charging, !fault->cured_by_charging);
		bench->demand.charge_fet = bench->demand.discharge_fet = true;
		afe_chain_switch(bench->chain, &bench->demand);
		for (int scan = 0; scan < 20; scan++) {
			assert_int_equal(peek(bench, 0x05) & harmful, 0);
			bench_scan(bench);
			assert_int_equal(peek(bench, fault->reg) & fault->action, fault->action);
		}
		bench_free(bench);
	}
}

static void charge_temperature_bars_charging_alone_until_the_discharge_limit(UNUSED void **state)
{
	static const int temperatures_c[][2] = { { 62, 77 }, { -17, -37 } };

	for (size_t i = 0; i < ARRAY_SIZE(temperatures_c); i++) {
		struct bench *bench = pack_connect((struct pack){ 0 });

		bench_sim(bench, "temperature 2 %d", temperatures_c[i][0]);
		bench_run_ms(bench, 1000);
		assert_int_equal(alarms(bench), 0);

		bench_sim(bench, "load 5");
		bench_run_ms(bench, 500);
		bench_sim(bench, "load off");
		bench_run_ms(bench, 2000);
		assert_int_equal(alarms(bench), ALARM_CHARGE_TEMPERATURE);
		assert_false(bench->boards->charge_fet);

		demand_fets(bench, false, true);
		assert_fets(bench, false, true);

		bench_sim(bench, "temperature 2 %d", temperatures_c[i][1]);
		bench_run_ms(bench, 1500);
		assert_int_equal(alarms(bench), ALARM_TEMPERATURE);
		assert_int_equal(peek(bench, 0x47) & 0x6000, 0x6000);
		assert_fets(bench, false, false);

		bench_sim(bench, "temperature 2 25");
		demand_fets(bench, true, true);
		assert_int_equal(alarms(bench), 0);
		assert_fets(bench, true, true);
		bench_free(bench);
	}
}

static void faults_of_both_directions_hold_the_mosfets_off_while_their_cause_lasts(UNUSED void **state)
{
	static const struct {
		const char *cause, *cure;
		enum module_alarm alarm;
		const char *text;
	} cases[] = {
		{ "die 1 122", "die 1 free", ALARM_TEMPERATURE, "die" },
		{ "aux board 95", "aux board 30", ALARM_TEMPERATURE, "board" },
		{ "cell 2 voltage 2.8", "cell 2 free", ALARM_ADVISORY, "mismatch" },
		{ "chip 1 defect 3v3_low", "chip 1 ok", ALARM_INTERNAL, "3V3" },
		{ "chip 1 defect vdd_low", "chip 1 ok", ALARM_INTERNAL, "VDD" },
		{ "chip 1 defect regin_low", "chip 1 ok", ALARM_INTERNAL, "REGIN" },
		{ "chip 1 defect adc_reads_high", "chip 1 ok", ALARM_SELF_TEST, "ADC" },
	};
	struct bench *bench = pack_connect((struct pack){
		.module = "cells: 16, aux: [{name: board, pin: 4, type: temperature, thermistor: ntc}]",
		.limits = "cell_spread: {warn_v: 0.2, trip_v: 0.3, delay_ms: 0}",
	});

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		bench_sim(bench, "%s", cases[i].cause);
		demand_fets(bench, false, true);
		assert_int_equal(alarms(bench), cases[i].alarm);
		assert_contains(bench->scan->modules->alarm_text, cases[i].text);
		assert_fets(bench, false, false);
		assert_false(alert_is_high(bench));

		bench_sim(bench, "%s", cases[i].cure);
		demand_fets(bench, true, true);
		assert_int_equal(alarms(bench), 0);
		assert_fets(bench, true, true);
	}
	assert_near(bench->scan->modules->aux[0], 30, 0.05);
	bench_free(bench);
}

static void current_faults_act_without_the_host_and_stay_until_the_core_lets_go(UNUSED void **state)
{
	static const struct {
		int current_a;
		unsigned not_before_ms, by_ms;
		enum module_alarm alarm;
	} cases[] = {
		{ -50, 700, 800, ALARM_DISCHARGE_OVERCURRENT },
		{ -90, 100, 110, ALARM_DISCHARGE_OVERCURRENT },
		{ 25, 700, 800, ALARM_CHARGE_OVERCURRENT },
		{ -200, 0, 1, ALARM_SHORT_CIRCUIT },
		{ 80, 1, 3, ALARM_SHORT_CIRCUIT },
	};
	struct bench *bench = pack_connect((struct pack){ 0 });

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		bench_wait_ms(bench, 1);
		bench_sim(bench, "load %d", cases[i].current_a);
		bench_wait_ms(bench, cases[i].not_before_ms);
		assert_true(bench->boards->charge_fet && bench->boards->discharge_fet);
		bench_wait_ms(bench, cases[i].by_ms - cases[i].not_before_ms);
		assert_false(bench->boards->charge_fet || bench->boards->discharge_fet);
		assert_true(alert_is_high(bench));

		bench_sim(bench, "load off");
		if (i == 0)
			bench_restart_host(bench);
		bench_scan(bench);
		assert_false(alert_is_high(bench));
		assert_true(peek(bench, 0x5D) & 0x7C00);
		if (i == 1)
			bench_sim(bench, "chip 1 reset");
		bench_run_ms(bench, 2000);
		assert_int_equal(alarms(bench), cases[i].alarm);
		assert_fets(bench, false, false);

		bench->demand.clear_serial++;
		bench_scan(bench);
		assert_int_equal(alarms(bench), 0);
		demand_fets(bench, true, true);
		assert_fets(bench, true, true);
	}
	bench_free(bench);
}

static void reversed_shunt_keeps_each_limit_with_its_direction(UNUSED void **state)
{
	static const struct {
		int current_a, temperature_c;
		unsigned alarms;
	} cases[] = {
		{ -38, 25, 0 },
		{ -5, -10, 0 },
		{ -5, 55, 0 },
		{ -50, 25, ALARM_DISCHARGE_OVERCURRENT },
		{ 25, 25, ALARM_CHARGE_OVERCURRENT },
		{ 80, 25, ALARM_SHORT_CIRCUIT },
		{ -5, 77, ALARM_TEMPERATURE },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct bench *bench = pack_connect(
			(struct pack){ .current = "{type: afe, module: 1, shunt_ohm: 0.001, invert: true}" });

		bench_sim(bench, "temperature 2 %d", cases[i].temperature_c);
		bench_sim(bench, "load %d", cases[i].current_a);
		bench_run_ms(bench, 2000);
		if (alarms(bench) != cases[i].alarms)
			fail_msg("%d A at %d C: alarms 0x%x", cases[i].current_a, cases[i].temperature_c,
				 alarms(bench));
		bench_free(bench);
	}
}

static void failed_turn_on_is_a_switch_alarm_and_is_not_retried_unasked(UNUSED void **state)
{
	static const char *const defects[] = { "packp_short", "soft_start_overload", "fet_timeout" };
	struct bench *bench = pack_start((struct pack){ 0 });

	for (size_t i = 0; i < ARRAY_SIZE(defects); i++) {
		bench_sim(bench, "chip 1 defect %s", defects[i]);
		demand_fets(bench, true, true);
		bench_sim(bench, "chip 1 ok");
		demand_fets(bench, true, true);
		assert_int_equal(alarms(bench), ALARM_SWITCH);
		assert_fets(bench, false, false);

		bench->demand.clear_serial++;
		demand_fets(bench, true, true);
		assert_fets(bench, true, true);
		demand_fets(bench, false, false);
		bench_run_ms(bench, 10000);
	}
	bench_free(bench);
}

static void dead_cell_flag_stays_until_the_core_asks_to_charge_again(UNUSED void **state)
{
	struct bench *bench = pack_connect((struct pack){ 0 });

	bench_sim(bench, "cell 7 voltage 1.5");
	bench_run_ms(bench, 3000);
	assert_true(alarms(bench) & ALARM_DEAD_CELL);
	assert_string_equal(bench->scan->modules->alarm_text, "dead cell on cell 7");

	/* A core that has not taken note keeps hearing of it, even after a restart. */
	bench_sim(bench, "cell 7 free");
	bench_run_ms(bench, 1000);
	bench_restart_host(bench);
	demand_fets(bench, true, true);
	assert_int_equal(alarms(bench), ALARM_DEAD_CELL);
	assert_fets(bench, false, false);

	demand_fets(bench, false, false);
	assert_int_equal(alarms(bench), 0);
	assert_true(peek(bench, 0x34) & BIT(14));
	demand_fets(bench, true, true);
	assert_fets(bench, true, true);
	bench_free(bench);
}

static void standby_mosfet_goes_off_although_a_silent_line_seemed_to_confirm_that(UNUSED void **state)
{
	struct bench *bench = pack_start(
		(struct pack){ .bus = "{type: spi, device: /dev/spidev0.0, crc: false}", .options = "standby: true" });

	demand_fets(bench, true, true);
	bench_run_ms(bench, 1000);
	bench_sim(bench, "link silent");
	bench->demand.charge_fet = bench->demand.discharge_fet = false;
	afe_chain_switch(bench->chain, &bench->demand);
	bench_sim(bench, "link ok");
	bench_run_ms(bench, 500);
	assert_fets(bench, false, false);
	bench_free(bench);
}

static void standby_hands_an_idle_load_to_the_p_mosfet(UNUSED void **state)
{
	struct bench *bench = pack_start((struct pack){ .options = "standby: true" });

	demand_fets(bench, true, true);
	bench_run_ms(bench, 6000);
	assert_int_equal(peek(bench, 0x01) & 0x1F, 0x02);
	assert_true(peek(bench, 0x11) & BIT(2));
	assert_int_equal(bench->scan->discharge_fet, FET_ON);

	bench_sim(bench, "load -1");
	bench_run_ms(bench, 1500);
	assert_int_equal(peek(bench, 0x01) & 0x1F, 0x04);
	assert_fets(bench, true, true);
	assert_int_equal(alarms(bench), 0);

	demand_fets(bench, true, false);
	assert_false(peek(bench, 0x11) & (BIT(1) | BIT(2)));
	bench_free(bench);
}

int run_protection_tests(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(mosfets_follow_the_demand_apart),
		cmocka_unit_test(switching_between_scans_takes_effect_at_once),
		cmocka_unit_test(mosfets_go_off_even_if_the_chip_does_not_convert),
		cmocka_unit_test(chip_that_was_reset_is_not_turned_on_before_it_is_set_up),
		cmocka_unit_test(watchdog_opens_the_mosfets_when_scans_stop),
		cmocka_unit_test(watchdog_never_bites_between_scans_and_ends_the_report_of_the_mosfets),
		cmocka_unit_test(mosfet_that_stays_on_is_reported_as_on),
		cmocka_unit_test(restart_and_stop_both_turn_the_mosfets_off),
		cmocka_unit_test(one_directional_fault_leaves_the_curing_direction_usable),
		cmocka_unit_test(harmful_mosfet_never_turns_on_while_its_protection_is_disarmed),
		cmocka_unit_test(charge_temperature_bars_charging_alone_until_the_discharge_limit),
		cmocka_unit_test(faults_of_both_directions_hold_the_mosfets_off_while_their_cause_lasts),
		cmocka_unit_test(current_faults_act_without_the_host_and_stay_until_the_core_lets_go),
		cmocka_unit_test(reversed_shunt_keeps_each_limit_with_its_direction),
		cmocka_unit_test(failed_turn_on_is_a_switch_alarm_and_is_not_retried_unasked),
		cmocka_unit_test(dead_cell_flag_stays_until_the_core_asks_to_charge_again),
		cmocka_unit_test(standby_mosfet_goes_off_although_a_silent_line_seemed_to_confirm_that),
		cmocka_unit_test(standby_hands_an_idle_load_to_the_p_mosfet),
	};

	return cmocka_run_group_tests_name("protection", tests, NULL, NULL);
}
