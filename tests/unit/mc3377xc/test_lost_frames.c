/* Nothing confirms a write on TPL. These tests lose each frame of a procedure in turn, and watch the alert line. */
#include <stdlib.h>

#include "bmsd/config_load.h"
#include "mc3377xc/fixture.h"

static struct {
	struct spi_port port, *real;
	unsigned n_frames, victim;
	const char *muted;	/* the first five bytes of a frame */
	uint64_t mute_until_us; /* until then, every such frame is lost */
	bool alert_seen;
} tap;

static int transfer(UNUSED struct spi_port *port, const struct spi_frame *frames, size_t n_frames)
{
	int r = 0;

	for (size_t i = 0; r >= 0 && i < n_frames; i++) {
		bool muted = bench && clock_now_us(bench->clock) < tap.mute_until_us && frames[i].size == 6 &&
			     memcmp(frames[i].tx, tap.muted, 5) == 0;

		if ((++tap.n_frames == tap.victim && bench) || muted)
			bench_sim(bench, "link drop 1");
		r = tap.real->transfer(tap.real, &frames[i], 1);
		tap.alert_seen |= bench && alert_is_high();
	}
	return r;
}

static void close_tap(UNUSED struct spi_port *port)
{
	PORT_CLOSE(tap.real);
}

static int open_spi(UNUSED struct platform *platform, const char *device, const struct spi_settings *settings,
		    struct spi_port **ret, struct error *failure)
{
	tap.port = (struct spi_port){ transfer, close_tap };
	*ret = &tap.port;
	return sim_platform(bench->sim)->open_spi(sim_platform(bench->sim), device, settings, &tap.real, failure);
}

static int open_target(UNUSED struct platform *platform, const char *device, const struct spi_settings *settings,
		       struct spi_target_port **ret, struct error *failure)
{
	return sim_platform(bench->sim)->open_spi_target(sim_platform(bench->sim), device, settings, ret, failure);
}

static double cell_v(size_t module)
{
	return 3.2 + 0.05 * (double)module;
}

static void start_tapped(struct pack pack)
{
	static struct platform platform = { .open_spi = open_spi, .open_spi_target = open_target };

	build(pack);
	tap.victim = 0;
	tap.mute_until_us = 0;
	afe_chain_free(bench->chain);
	assert_int_equal(afe_chain_new(bench->config, 0, 0, &platform, bench->clock, &bench->chain), 0);
	bench_sim(bench, "leads 0.2");
	for (size_t cell = 0; cell < bench->config->strings->n_cells; cell++)
		bench_sim(bench, "cell %zu voltage %f", cell + 1, cell_v(cell / 3));
	run_healthy_ms(1);
}

static void lose_frame(unsigned victim)
{
	tap.n_frames = 0;
	tap.victim = victim;
	tap.alert_seen = false;
}

static void expect_true_readings(void)
{
	for (size_t i = 0; i < bench->scan->n_modules; i++)
		if (!(fabs(bench->scan->modules[i].cell_v[0] - cell_v(i)) < 0.001))
			fail_msg("without frame %u, module %zu reads %.4f V", tap.victim, i + 1,
				 bench->scan->modules[i].cell_v[0]);
}

static void no_lost_frame_of_a_scan_or_a_diagnostic_raises_an_alarm(UNUSED void **state)
{
	unsigned victim = 0;

	do {
		start_tapped((struct pack){ .modules = "{cells: 3, temperatures: [{input: 1, thermistor: ntc}]}" });
		lose_frame(++victim);
		bench->demand.balance[0] = 0x0001;
		run_healthy_ms(200);
		expect_true_readings();

		assert_int_equal(ask(AFE_REQUEST_SELF_TEST, 0), 0);
		for (const struct report_row *test = report.rows; test < report.rows + report.n_rows; test++)
			if (strcmp(test->value, "fail") == 0)
				fail_msg("without frame %u, %s fails: %s", victim, test->name, test->detail);

		bench->demand.balance[0] = 0x0002;
		run_healthy_ms(300);
		expect_true_readings();
		if (tap.alert_seen || (tap.n_frames > victim + 20 && bench->boards[0].bleeding != 0x0002))
			fail_msg("without frame %u, the alert is %d and 0x%X bleed", victim, tap.alert_seen,
				 bench->boards[0].bleeding);
	} while (tap.n_frames >= victim);
	assert_true(victim > 200);
}

static void a_lasting_undervoltage_leaves_the_alert_line_to_other_causes(UNUSED void **state)
{
	start_tapped((struct pack){ .modules = "{cells: 3}" });
	bench_sim(bench, "cell 2 voltage 2.2");
	bench_run_ms(bench, 200);
	lose_frame(0);
	for (int scan = 0; scan < 120; scan++) {
		bench_scan(bench);
		assert_int_equal(bench->scan->modules[0].alarms, ALARM_UNDERVOLTAGE);
	}
	assert_false(tap.alert_seen);

	bench_sim(bench, "cell 2 voltage 3.2");
	bench_run_ms(bench, 2300);
	bench_sim(bench, "cell 2 voltage 2.2");
	bench_wait_ms(bench, 150);
	assert_true(alert_is_high());

	bench_scan(bench);
	assert_int_equal(ask(AFE_REQUEST_SLEEP, 0), 0);
	bench_wait_ms(bench, 1100);
	assert_true(alert_is_high());
}

/* Module 2 still has its address, and the one behind it has none. */
static void break_and_mend(void)
{
	start_tapped((struct pack){ .modules = "{count: 4, cells: 3}" });
	bench_sim(bench, "link break 2");
	bench_sim(bench, "chip 3 reset");
	bench_run_ms(bench, 200);
	bench_sim(bench, "link ok");
}

static void no_lost_frame_of_a_repair_leaves_modules_mixed_up(UNUSED void **state)
{
	for (unsigned victim = 1; victim < 200; victim++) {
		break_and_mend();
		lose_frame(victim);
		bench_run_ms(bench, 800);
		run_healthy_ms(100);
		expect_true_readings();
	}
}

static void two_chips_with_one_address_are_put_right_by_a_new_start(UNUSED void **state)
{
	const char *rule;

	break_and_mend();
	tap.muted = "\x00\x01\x01\x02\x01"; /* read INIT at CID 2 */
	tap.mute_until_us = clock_now_us(bench->clock) + 300 * US_PER_MS;
	bench_run_ms(bench, 6000);
	run_healthy_ms(100);
	expect_true_readings();

	/* The model rightly objects, so the bench must not look at its violations. */
	assert_true(sim_violations(bench->sim, &rule) > 0);
	assert_contains(rule, "same CID");
	afe_chain_free(bench->chain);
	sim_free(bench->sim);
	config_free(bench->config);
	free(bench->scan);
	free(bench);
	bench = NULL;
}

static void a_module_gives_no_readings_until_its_wires_could_be_tested(UNUSED void **state)
{
	start_tapped((struct pack){ .modules = "{cells: 3}" });
	bench_sim(bench, "chip 1 reset");
	tap.muted = "\x00\x01\x27\x01\x01"; /* read FAULT_MASK1, on the way into diagnostic mode */
	tap.mute_until_us = clock_now_us(bench->clock) + 3 * US_PER_S;
	for (int scan = 0; scan < 5; scan++) {
		bench_scan(bench);
		assert_false(bench->scan->modules[0].fresh);
	}
	assert_contains(bench->scan->problem, "open-wire check");

	bench_run_ms(bench, 3000);
	run_healthy_ms(100);
}

int run_lost_frame_tests(void)
{
	const struct CMUnitTest tests[] = {
		TEST(no_lost_frame_of_a_scan_or_a_diagnostic_raises_an_alarm),
		TEST(a_lasting_undervoltage_leaves_the_alert_line_to_other_causes),
		TEST(no_lost_frame_of_a_repair_leaves_modules_mixed_up),
		TEST(a_module_gives_no_readings_until_its_wires_could_be_tested),
		TEST(two_chips_with_one_address_are_put_right_by_a_new_start),
	};

	return cmocka_run_group_tests_name("lost frames", tests, NULL, NULL);
}
