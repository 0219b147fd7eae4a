#include "fixture.h"

static void a_scan_takes_2_ms_a_channel(UNUSED void **state)
{
	static const unsigned cases[][3] = { { 0x033f, 0, 38 }, { 0x033f, 0x01e0, 46 }, { 0x037f, 0x01e7, 58 } };

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		set(0x9c, cases[i][0]);
		set(0x9e, cases[i][1]);
		set(0x99, 1);
		wait_ms(cases[i][2] - 1);
		assert_register(0x99, 1);
		assert_register(0x98, 0x0100);
		wait_ms(1);
		assert_register(0x99, 3);
		set(0x99, 0);
	}
}

static void every_channel_lands_in_its_register(UNUSED void **state)
{
	static const unsigned codes[][2] = {
		{ 0x69, 16384 }, { 0x6a, 24248 },  { 0x8a, 16384 }, { 0x8c, 24576 }, { 0x8f, 8192 },  { 0x90, 0 },
		{ 0x92, 16384 }, { 0x93, 0x4d93 }, { 0x94, 17873 }, { 0x95, 16384 }, { 0x96, 25321 },
	};

	board.load_v = 40;
	board.channel_v[15] = 2.5;
	board.pin_ratio[1] = 0.25;
	board.pin_ratio[4] = 0.75;
	board.pin_v[1] = board.pin_v[3] = 1.65;
	set(0x0c, 0x0553);
	set(0x9c, 0x037f);
	set(0x9e, 0x01e7);
	scan();
	for (size_t i = 0; i < ARRAY_SIZE(codes); i++)
		assert_near(get(codes[i][0]), codes[i][1], 1);
}

static void each_cell_has_the_current_of_its_own_moment_with_the_trim(UNUSED void **state)
{
	set(0x9b, 0x0200);
	board.shunt_v = 0.05;
	set(0x99, 1);
	wait_ms(10);
	board.shunt_v = -0.05;
	wait_ms(30);
	assert_register(0x6d, 14336);
	assert_register(0x8b, (uint16_t)-14336);
}

static void results_stay_stale_without_a_new_scan(UNUSED void **state)
{
	assert_register(0x6c, 0);
	set(0x99, 1);
	wait_ms(40);
	board.channel_v[0] = 3;
	set(0x99, 1);
	wait_ms(40);
	assert_register(0x6c, 24248);
	set(0x99, 0);
	board.ignores_conversions = true;
	set(0x99, 1);
	wait_ms(500);
	assert_register(0x99, 1);
	assert_register(0x6c, 24248);
}

static void the_counter_sums_one_window_and_needs_leave_in_safe_mode(UNUSED void **state)
{
	board.shunt_v = -0.010;
	set(0x9a, 0x3f01);
	assert_register(0x97, 0);
	set(0x9a, 0x3f03);
	wait_ms(2047);
	assert_register(0x97, 1);
	wait_ms(1);
	assert_register(0x9a, 0x3f13);
	assert_int_equal(get(0x66) << 16 | get(0x65), (1 << 26) - 3355443);
	set(0x9a, 0x3f02);
	assert_register(0x9a, 0x3f02);
}

static void back_to_back_windows_overwrite_each_other(UNUSED void **state)
{
	set(0x19, 0x9000);
	board.shunt_v = 0.010;
	set(0x9a, 0x4003);
	wait_ms(32);
	assert_register(0x15, 0x1000);
	assert_register(0x65, 52429);
	board.shunt_v = 0.001;
	wait_ms(70);
	assert_register(0x65, 5243);
	assert_register(0x67, 0);
	set(0x9a, 0x0003);
	wait_ms(32);
	assert_register(0x9a, 0x0013);
}

static void power_save_counts_the_current_of_the_last_monitor_reading(UNUSED void **state)
{
	set(0x07, 1);
	board.shunt_v = 0.010;
	set(0x9a, 0x000b);
	board.shunt_v = 0;
	wait_ms(32);
	assert_register(0x65, 52429);
}

static void open_wires_show_until_go_is_cleared_and_can_be_a_fault(UNUSED void **state)
{
	board.open_wires = 0x10008;
	set(0x56, 0x024f);
	set(0x55, 0x0100);
	wait_ms(40);
	assert_register(0x55, 0x0300);
	assert_register(0x53, 0x0008);
	assert_register(0x54, 1);
	set(0x55, 0);
	assert_register(0x53, 0);
	assert_register(0x5d, 0x0010);
}

static void open_wire_excludes_the_other_tasks(UNUSED void **state)
{
	static const unsigned cases[][3] = { { 0x99, 1, 0x04 }, { 0xa6, 1, 0x04 }, { 0x9a, 3, 0x20 } };

	for (size_t i = 0; i < 2 * ARRAY_SIZE(cases); i++) {
		const unsigned *task = cases[i / 2];

		start_plain(NULL);
		set(0x1a, 0x0200);
		set(0xa5, 1);
		if (i % 2)
			set(0x55, 0x0100);
		set(task[0], task[1]);
		set(0x55, 0x0100);
		assert_register(task[0], task[1] | (i % 2 ? task[2] : 0));
		assert_register(0x55, i % 2 ? 0x0100 : 0x0500);
		assert_register(0x16, 0x0200);
		expect_violation("overlapped");
	}
}

static void balancing_alternates_and_ends_by_itself(UNUSED void **state)
{
	set(0xa5, 0x0007);
	set(0xa6, 1);
	assert_int_equal(board.bleeding, 0x0005);
	wait_ms(30);
	assert_int_equal(board.bleeding, 0x0002);
	assert_register(0xa4, 1);
	wait_ms(3600000);
	assert_int_equal(board.bleeding, 0);
	assert_register(0xa6, 3);
	assert_near(board.bled_s[0], 0.96, 1e-9);
	assert_near(board.bled_s[1], 0.96, 1e-9);
	assert_near(board.bled_s[3], 0, 0);
}

static void a_scan_during_balancing_misreads_the_cell_and_its_neighbours(UNUSED void **state)
{
	set(0xa5, 0x0002);
	set(0xa6, 1);
	scan();
	assert_true(get(0x6c) > 25000 && get(0x6e) < 23000 && get(0x70) > 25000);
	assert_register(0x72, 24248);
	set(0xa6, 0);
	expect_violation("BALANCE_GO");
}

static void automatic_balancing_picks_high_cells_and_says_why_it_skips(UNUSED void **state)
{
	board.channel_v[4] = 3.9;
	set(0xa7, 0x000a);
	set(0xa6, 1);
	wait_ms(100);
	assert_register(0xa4, 0x0100);
	set(0xa6, 0);
	set(0xa8, 0x08a1);
	set(0xa6, 1);
	wait_ms(100);
	assert_register(0xa4, 2 << 1);
	assert_register(0xa5, 0x0010);
	assert_near(board.bled_s[4], 0.06, 1e-9);
}

static void gpio3_starts_endless_balancing_which_ends_with_an_empty_list(UNUSED void **state)
{
	board.channel_v[4] = 3.9;
	set(0x0c, 0x0155);
	set(0xa8, 0x08a1);
	set(0xa7, 0x0007);
	assert_int_equal(board.bleeding, 0);
	board.pin_levels = 1 << 3;
	wait_ms(10000);
	assert_int_equal(board.bleeding, 0x0010);
	board.channel_v[4] = 3.73;
	wait_ms(30);
	assert_register(0xa6, 2);
}

static void gpios_read_and_drive_their_pins(UNUSED void **state)
{
	assert_register(0x0a, 7);
	set(0x0c, 0x0110);
	set(0x0b, 0x0009);
	board.pin_levels = 1 << 2;
	assert_register(0x0a, 0x000b);
	assert_int_equal(board.output_levels, 1 << 1 | 1 << 4);
}

static void detection_finds_a_plug_in_or_fails_on_what_is_already_there(UNUSED void **state)
{
	set(0x09, 0x8002);
	assert_register(0x03, 0x000a);
	wait_ms(100);
	assert_register(0x03, 0x0022);
	assert_register(0x02, 0x0200);
	board.charger_present = true;
	assert_register(0x03, 0x8000);
	assert_register(0x09, 0x800a);
	assert_register(0x02, 0x0400);

	board.charger_present = false;
	board.load_present = true;
	set(0x09, 0x8005);
	wait_ms(200);
	assert_register(0x03, 0x1000);
	assert_register(0x02, 0x0100);
}

int run_task_tests(void)
{
	const struct CMUnitTest tasks[] = {
		TEST(a_scan_takes_2_ms_a_channel),
		TEST(every_channel_lands_in_its_register),
		TEST(each_cell_has_the_current_of_its_own_moment_with_the_trim),
		TEST(results_stay_stale_without_a_new_scan),
		TEST(the_counter_sums_one_window_and_needs_leave_in_safe_mode),
		TEST(back_to_back_windows_overwrite_each_other),
		TEST(power_save_counts_the_current_of_the_last_monitor_reading),
		TEST(open_wires_show_until_go_is_cleared_and_can_be_a_fault),
		TEST(open_wire_excludes_the_other_tasks),
		TEST(balancing_alternates_and_ends_by_itself),
		TEST(a_scan_during_balancing_misreads_the_cell_and_its_neighbours),
		TEST(automatic_balancing_picks_high_cells_and_says_why_it_skips),
		TEST(gpio3_starts_endless_balancing_which_ends_with_an_empty_list),
		TEST(gpios_read_and_drive_their_pins),
		TEST(detection_finds_a_plug_in_or_fails_on_what_is_already_there),
	};

	return cmocka_run_group_tests(tasks, NULL, NULL);
}
