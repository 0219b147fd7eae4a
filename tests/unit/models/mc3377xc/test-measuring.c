#include "host.h"

static void results_appear_together_after_the_conversion_time(void **state UNUSED)
{
	static const uint16_t rows[][2] = { { 0x0c00, 156 }, { 0x0c15, 211 }, { 0x0c2a, 323 }, { 0x2c3f, 4 * 546 } };

	start("mc33771c", BUS_SPI, 1);
	host.boards[0].channel_v[13] = 2.5;
	host.boards[0].pin_ratio[6] = 0.25;
	for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
		put(0x06, rows[i][0]);
		pass(rows[i][1] - 1);
		assert_false(peek(0, 0x40) & 0x8000);
		assert_true(peek(0, 0x06) & 0x0800);
		pass(1);
		assert_int_equal(get(0x33), 0xc000);
	}
	assert_int_equal(get(0x41), 0xa000);
	assert_int_equal(get(0x32), 0x8000 + 21217);
	assert_int_equal(get(0x48), 0x8000 + 9317);
	assert_float_equal(volts(0x4a), 1.18, 0.0002);
	assert_int_equal(get(0x30), 0);
}

static void a_conversion_that_never_starts_leaves_old_results_ready(void **state UNUSED)
{
	start_on_spi();
	convert();
	host.boards[0].ignores_conversions = true;
	host.boards[0].channel_v[0] = 3;
	convert();
	assert_int_equal(get(0x40), 0xdeb8);
	host.boards[0].ignores_conversions = false;
	defect("conversion_hangs", 0);
	convert();
	assert_int_equal(get(0x40), 0x5eb8);
}

static void cyclic_checks_raise_flags_and_leave_the_results_alone(void **state UNUSED)
{
	start_on_spi();
	put(0x4b, 0xc080);
	put(0x08, 0x803d);
	host.boards[0].channel_v[0] = host.boards[0].channel_v[1] = 3.76;
	host.boards[0].channel_v[5] = 2.49;
	host.boards[0].pin_ratio[1] = 0.2;
	host.boards[0].pin_ratio[2] = 0.8;
	put(0x03, 0x5000);
	pass(99 * MS);
	assert_false(fault_pin());
	pass(MS);
	assert_true(fault_pin());
	assert_int_equal(get(0x09), 0x0001);
	assert_int_equal(get(0x0a), 0x0020);
	assert_int_equal(get(0x20), 0x0204);
	assert_int_equal(get(0x40), 0);

	put(0x24, 0);
	put(0x09, 0xfffe);
	assert_int_equal(get(0x24), 0x004d);
	put(0x27, 0x044f);
	assert_false(fault_pin());
	put(0x03, 0x3000);
	pass(1000 * HOURS);
	assert_int_equal(get(0x09), 0x0001);
}

static void the_gain_follows_the_current(void **state UNUSED)
{
	static const struct {
		double shunt_v;
		int32_t code;
		unsigned flags;
	} rows[] = {
		{ 0.0012, 2000, 0x300 }, { 0.0042, 7000, 0x300 },   { -0.006, -10000, 0x200 }, { 0.0042, 7000, 0x200 },
		{ 0.06, 100000, 0x100 }, { -0.12, -200000, 0x000 }, { 0.2, 250000, 0x080 },
	};

	start_on_spi();
	put(0x03, 0x1200);
	for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
		host.boards[0].shunt_v = rows[i].shunt_v;
		pass(MS);
		convert();
		assert_int_equal(current_code(), rows[i].code);
		assert_int_equal(get(0x31) & 0x3c0, rows[i].flags);
	}
	put(0x31, 0);
	put(0x07, 0x40fe);
	put(0x06, 0x0c3f);
	host.boards[0].shunt_v = 0;
	pass(MS);
	assert_true(get(0x31) & 0x0040);
	convert();
	assert_int_equal(current_code(), -2);
}

static void start_counting(unsigned offset_comp)
{
	start_on_spi();
	host.boards[0].shunt_v = -0.06;
	put(0x07, offset_comp);
	put(0x03, 0x1200);
	pass(MS);
	put(0x06, 0x04bf);
	pass(100 * MS);
}

static void the_coulomb_counter_holds_its_snapshot_and_overflows_as_told(void **state UNUSED)
{
	start_counting(0x4000);
	int n_samples = get(0x2d);
	assert_in_range(n_samples, 2654, 2656);
	pass(10 * MS);
	assert_int_equal((int32_t)((unsigned)get(0x2e) << 16 | (unsigned)get(0x2f)), n_samples * -100000);
	get(0x01);
	assert_in_range(get(0x2d), 2920, 2925);
	pass(3 * SECONDS);
	assert_int_equal(get(0x07), 0x5800);
	assert_int_equal(get(0x26), 0x8000);
	assert_in_range(get(0x2d), 17020, 17035);

	start_counting(0x8000);
	pass(HOURS);
	assert_int_equal(get(0x2d), 0xffff);
	assert_int_equal(get(0x2e), 0x8000);
	get(0x01);
	assert_in_range(get(0x2d), 1, 3);
}

static void current_and_charge_end_sleep_and_freeze_the_counter(void **state UNUSED)
{
	for (int by_charge = 0; by_charge <= 1; by_charge++) {
		start_on_spi();
		host.boards[0].shunt_v = 0.0006;
		put(0x68, by_charge ? 501 : 499);
		put(0x69, 1);
		put(0x2a, 0x188f);
		put(0x2c, 0x203f);
		put(0x03, 0x9200);
		put(0x02, 1);
		pass(HOURS);
		assert_int_equal(get(0x2d), by_charge ? 66 : 3);
		assert_int_equal(get(0x24) & 0x0010, by_charge ? 0 : 0x0010);
		assert_int_equal(get(0x07), by_charge ? 0x4400 : 0x4000);
		put(0x06, 0x04bf);
		pass(10 * MS);
		assert_in_range(get(0x2d), 264, 267);
	}
}

static void an_open_wire_reads_below_50_mv_in_one_pass_and_a_sound_one_never(void **state UNUSED)
{
	static const uint16_t layouts[] = { 0x3f, 0x3b, 0x33, 0x23 };

	for (size_t i = 0; i < ARRAY_SIZE(layouts); i++) {
		for (unsigned wire = 0; wire <= 7; wire++) {
			double lowest_v = 5;

			start_on_spi();
			host.modules[0].channels = layouts[i];
			host.boards[0].open_wires = BIT(wire) & 0x7f;
			put(0x04, 0x00f0 | (i % 2) << 1);
			for (unsigned switches = 4; switches <= 8; switches += 4) {
				diagnose(switches);
				for (unsigned channel = 0; channel < 6; channel++)
					if (layouts[i] & BIT(channel))
						lowest_v = fmin(lowest_v, volts(0x40 - channel));
			}
			assert_float_equal(lowest_v, wire < 7 ? 0 : 0.321F, 0.002);
		}
	}
}

static void the_input_filters_need_time_after_a_test(void **state UNUSED)
{
	start_on_spi();
	diagnose(0x0008);
	put(0x03, 0x1000);
	convert();
	assert_true(volts(0x40) < 1);
	pass(3 * MS);
	convert();
	assert_float_equal(volts(0x40), 3.7, 0.0002);
}

static void each_defect_shows_in_its_diagnostic(void **state UNUSED)
{
	static const struct {
		const char *name;
		uint16_t where, sys_diag, drive, address, sound, faulty;
	} rows[] = {
		{ "ov_comparator", 1, 0x0018, 0, 0x09, 0x002a, 0x0028 },
		{ "uv_comparator", 2, 0x0018, 0, 0x0a, 0x0015, 0x0011 },
		{ "open_wire_switch", 1, 0x0004, 0, 0x0a, 0x002a, 0x0028 },
		{ "cell_gain", 0, 0x0080, 0, 0x40, 0x8000 + 30474, 0x8000 + 30169 },
		{ "cell_leak", 1, 0x0020, 0, 0x3f, 0x8000, 0x8000 + 197 },
		{ "cell_leak_reverse", 1, 0x0060, 0, 0x3f, 0x8000, 0x8000 + 197 },
		{ "adc_a_reference", 0, 0, 0, 0x49, 0x8000 + 7733, 0x8000 + 7811 },
		{ "adc_b_reference", 0, 0, 0, 0x25, 0, 0x0800 },
		{ "balancer_open", 2, 0x0002, 0, 0x1a, 0, 0x0004 },
		{ "balancer_open", 2, 0x0001, 0, 0x1a, 0, 0 },
		{ "balancer_stuck_on", 1, 0x0001, 0, 0x1a, 0, 0x0002 },
		{ "ot_comparator", 0, 0x0100, 0x00, 0x20, 0x7f00, 0x7e00 },
		{ "ut_comparator", 6, 0x0100, 0x7f, 0x20, 0x007f, 0x003f },
		{ "pin_open", 3, 0x0200, 0, 0x21, 0, 0x0008 },
		{ "current_offset", 0, 0x1800, 0, 0x30, 0x8000, 0x8000 + 167 / 16 },
		{ "current_gain", 0, 0x1000, 0, 0x30, 0x8000 + 210833 / 16, 0x8000 + 221375 / 16 },
		{ "vcom_high", 0, 0, 0, 0x25, 0, 0x8000 },
		{ "vcom_low", 0, 0, 0, 0x25, 0, 0x4000 },
		{ "vana_high", 0, 0, 0, 0x25, 0, 0x2000 },
		{ "vana_low", 0, 0, 0, 0x25, 0, 0x1000 },
		{ "ground_loss", 0, 0, 0, 0x25, 0, 0x0200 },
		{ "fuse_double_error", 0, 0, 0, 0x25, 0, 0x0002 },
		{ "fuse_load", 0, 0, 0, 0x25, 0, 0x0001 },
		{ "fuse_single_error", 0, 0, 0, 0x70, 0x0004, 0x8004 },
		{ "vcp_low", 0, 0, 0, 0x26, 0, 0x2000 },
		{ "vpre_low", 0, 0, 0, 0x04, 0x08f0, 0x08f4 },
	};

	for (size_t i = 0; i < 2 * ARRAY_SIZE(rows); i++) {
		size_t row = i / 2;

		start_on_spi();
		if (i % 2)
			defect(rows[row].name, rows[row].where);
		put(0x1e, rows[row].drive);
		diagnose(rows[row].sys_diag);

		int value = get(rows[row].address);

		if (value != (i % 2 ? rows[row].faulty : rows[row].sound))
			fail_msg("%s %s: read %04x", i % 2 ? "with" : "without", rows[row].name, (unsigned)value);
	}
}

static void an_open_shunt_shows_once_the_filter_has_charged(void **state UNUSED)
{
	start_on_spi();
	defect("shunt_open", 0);
	diagnose(0x0400);
	assert_false(get(0x24) & 0x0020);
	pass(27 * MS);
	assert_true(get(0x24) & 0x0020);
}

static void diagnostic_mode_times_out_and_clears_its_controls(void **state UNUSED)
{
	start_on_spi();
	put(0x05, 0x8000);
	assert_false(fault_pin());
	put(0x03, 0x0440);
	put(0x05, 0x8000);
	assert_true(fault_pin());
	defect("fault_pin_stuck_low", 0);
	assert_false(fault_pin());
	pass(49 * MS);
	assert_int_equal(get(0x03), 0x0441);
	pass(MS);
	assert_int_equal(get(0x03), 0x0401);
	assert_int_equal(get(0x05), 0);
	assert_int_equal(get(0x26), 0x4000);
}

int run_measuring_tests(void)
{
	const struct CMUnitTest tests[] = {
		HOST_TEST(results_appear_together_after_the_conversion_time),
		HOST_TEST(a_conversion_that_never_starts_leaves_old_results_ready),
		HOST_TEST(cyclic_checks_raise_flags_and_leave_the_results_alone),
		HOST_TEST(the_gain_follows_the_current),
		HOST_TEST(the_coulomb_counter_holds_its_snapshot_and_overflows_as_told),
		HOST_TEST(current_and_charge_end_sleep_and_freeze_the_counter),
		HOST_TEST(an_open_wire_reads_below_50_mv_in_one_pass_and_a_sound_one_never),
		HOST_TEST(the_input_filters_need_time_after_a_test),
		HOST_TEST(each_defect_shows_in_its_diagnostic),
		HOST_TEST(an_open_shunt_shows_once_the_filter_has_charged),
		HOST_TEST(diagnostic_mode_times_out_and_clears_its_controls),
	};

	return cmocka_run_group_tests_name("measuring", tests, NULL, NULL);
}
