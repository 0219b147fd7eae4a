#include <errno.h>

#include "fixture.h"

static void turning_on_takes_the_short_check_and_the_ramp(UNUSED void **state)
{
	set(0x05, 0x0008);
	wait_ms(125 + 591);
	assert_register(0x11, 0x0b00);
	assert_false(board.discharge_fet);
	wait_ms(2);
	assert_register(0x11, 0x0803);
	assert_register(0x01, 0x0104);
	set(0x05, 0x0010);
	assert_register(0x11, 0);
	assert_register(0x01, 0x0101);
}

static void direct_mode_drives_each_mosfet_and_caps_the_current_with_one(UNUSED void **state)
{
	set(0x05, 0x0012);
	wait_ms(2);
	assert_true(board.charge_fet && !board.discharge_fet);
	set(0x05, 0x000a);
	wait_ms(720);
	assert_register(0x11, 0x0802);
	board.shunt_v = -0.018;
	wait_ms(16);
	assert_register(0x5d, 0x0c00);
}

static void pin_control_switches_on_through_the_pull_ups(UNUSED void **state)
{
	set(0x05, 0x0001);
	wait_ms(720);
	assert_true(board.charge_fet && board.discharge_fet);
}

static void after_a_fault_only_a_level_command_returns_by_itself(UNUSED void **state)
{
	switch_on();
	set(0x0c, 0x0855);
	board.shunt_v = -0.2;
	wait_ms(1);
	assert_int_equal(board.output_levels, 1 << 3);
	board.shunt_v = 0;
	set(0x5f, 0x2000);
	wait_ms(1000);
	assert_false(board.discharge_fet);
	assert_int_equal(board.output_levels, 0);
	set(0x05, 0x0208);
	wait_ms(1000);
	assert_true(board.discharge_fet);
}

static void a_failed_turn_on_is_a_driver_fault(UNUSED void **state)
{
	static const char *const causes[] = { "packp_short", "soft_start_overload", "fet_timeout" };

	for (size_t i = 0; i < ARRAY_SIZE(causes); i++) {
		start_plain(NULL);
		defect(causes[i], true);
		set(0x13, 0x0319);
		set(0x05, 0x0008);
		wait_ms(1000);
		assert_register(0x11, 0x0008);
		assert_register(0x5e, 0x0008);
		defect(causes[i], false);
		set(0x60, 0x2000);
		set(0x05, 0);
		switch_on();
	}
}

static void standby_hands_the_load_to_the_p_fet_until_current_flows(UNUSED void **state)
{
	switch_on();
	set(0x06, 0x0061);
	assert_register(0x01, 0x0102);
	assert_register(0x11, 0x0004);
	assert_true(board.discharge_fet && !board.charge_fet);
	board.shunt_v = -0.01;
	wait_ms(2);
	assert_register(0x01, 0x0084);

	board.shunt_v = 0;
	defect("quirk_slow_standby_exit", true);
	board.shunt_v = -0.003;
	wait_ms(2);
	assert_register(0x5d, 0x0c00);
}

static void the_watchdog_barks_and_then_resets_the_chip(UNUSED void **state)
{
	switch_on();
	set(0x19, 0x8100);
	set(0x10, 0xef3d);
	wait_ms(1999);
	assert_register(0x0e, 0);
	wait_ms(1);
	assert_register(0x0e, 1);
	assert_true(mp2797_model.alert_pin_high(chip));
	wait_ms(2999);
	assert_true(board.discharge_fet);
	wait_ms(1);
	assert_false(board.charge_fet || board.discharge_fet);
	assert_int_equal(i2c_to(1, "10", NULL), -ENXIO);
	wait_ms(10);
	assert_register(0x10, 0xef3c);
}

static void a_bite_without_the_reset_leaves_the_mosfets_on(UNUSED void **state)
{
	switch_on();
	set(0x0d, 0x0021);
	set(0x10, 0x0001);
	wait_ms(50);
	assert_register(0x0e, 3);
	assert_true(board.discharge_fet);
}

int run_switching_tests(void)
{
	const struct CMUnitTest switching[] = {
		TEST(turning_on_takes_the_short_check_and_the_ramp),
		TEST(direct_mode_drives_each_mosfet_and_caps_the_current_with_one),
		TEST(pin_control_switches_on_through_the_pull_ups),
		TEST(after_a_fault_only_a_level_command_returns_by_itself),
		TEST(a_failed_turn_on_is_a_driver_fault),
		TEST(standby_hands_the_load_to_the_p_fet_until_current_flows),
		TEST(the_watchdog_barks_and_then_resets_the_chip),
		TEST(a_bite_without_the_reset_leaves_the_mosfets_on),
	};

	return cmocka_run_group_tests(switching, NULL, NULL);
}
