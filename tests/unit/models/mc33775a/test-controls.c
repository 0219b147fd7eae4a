/* Balancing, the alarm line, GPIO and I2C. */
#include "rig.h"

#define assert_bled_s(channel, expected_s) assert_float_equal(rig.boards[0].bled_s[channel], expected_s, 0.02)

/* Channels 0 and 2. */
static void balance(unsigned global_ticks, unsigned channel_timers, unsigned setting)
{
	SET(0x1001, global_ticks);
	SET(0x100f, channel_timers);
	SET(0x1000, setting);
	SET(0x1002, 0x0005);
}

static void the_global_timer_ends_balancing(void **state UNUSED)
{
	balance(2, 0xc001, 0x0001);
	assert_int_equal(rig.boards[0].bleeding, 5);
	stay_s(30);
	assert_bled_s(0, 20);
	assert_bled_s(1, 0);
	EXPECT(0x1000, 0);
	EXPECT(0x100c, 0x8000);
	EXPECT(0x100c, 0);
}

static void the_time_out_ends_balancing(void **state UNUSED)
{
	balance(100, 0xffff, 0x0003);
	wait_ms(36000000);
	assert_bled_s(2, 2.55);
	assert_int_equal(rig.boards[0].bleeding, 0);
}

static void pre_timer_channel_timers_and_pwm_run_in_sleep(void **state UNUSED)
{
	SET(0x1003, 2);
	balance(1000, 0x0004, 0x0003);
	SET(0x1012, 0x8064);
	EXPECT(0x100c, 1);
	SET(0x0004, 0x0a);
	wait_ms(19000);
	assert_bled_s(0, 0);
	wait_ms(36000000);
	assert_bled_s(0, 0.25 * 40);
	assert_bled_s(2, 0.75 * 1000);
}

static void a_pause_keeps_the_lead_drop_out_of_the_results(void **state UNUSED)
{
	rig.boards[0].lead_ohm = 0.1;
	balance(10, 0xffff, 0x0003);
	SET(0x1401, 0xffff);
	EXPECT(0x100d, 0);
	EXPECT(0x100b, 5);
	wait_ms(6);
	SET(0x1401, 0x7fff);
	wait_ms(6);
	EXPECT(0x100d, 5);
	EXPECT(0x1840, CODE_3V7);
	SET(0x1401, 0x7fff);
	wait_ms(1);
	EXPECT(0x1840, CODE_3V7 - 129); /* twice 0.1 ohm at 99.5 mA */
}

static void undervoltage_stops_one_channel_or_all(void **state UNUSED)
{
	SET(0x1812, 20000);
	SET(0x1813, 18000);
	SET(0x1810, 0x3fff);
	balance(10, 0xffff, 0x000f);
	rig.boards[0].channel_v[2] = 3.0;
	wait_ms(1000);
	assert_bled_s(2, 0);
	EXPECT(0x1002, 1);
	EXPECT(0x1009, 4);
	rig.boards[0].channel_v[8] = 2.7;
	wait_ms(1000);
	assert_bled_s(0, 1);
	EXPECT(0x100a, 0x0100);
}

static void heat_holds_balancing_until_the_other_limit(void **state UNUSED)
{
	static const struct {
		double ratio;
		unsigned bleeding;
	} steps[] = { { 0.3, 5 }, { 0.2, 0 }, { 0.3, 0 }, { 0.4, 5 } };

	SET(0x1819, 5000);
	SET(0x1815, 7000);
	balance(10, 0xffff, 0x0113);
	for (size_t i = 0; i < ARRAY_SIZE(steps); i++) {
		rig.boards[0].pin_ratio[1] = steps[i].ratio;
		wait_ms(10);
		assert_int_equal(rig.boards[0].bleeding, steps[i].bleeding);
	}
}

static void faulty_switches_and_the_emergency_discharge_are_reported(void **state UNUSED)
{
	inject("balancer_short", 0);
	inject("balancer_open", 2);
	inject("balancer_stuck_on", 4);
	balance(10, 0xffff, 0x0003);
	EXPECT(0x100e, 0x0015);
	EXPECT(0x1002, 0x0004);
	EXPECT(0x100d, 0x0010);
	SET(0x1000, 0);
	SET(0x1004, 0xdead);
	SET(0x1004, 0);
	EXPECT(0x100d, 0x3ffa);
	SET(0x1004, 0x2152);
	EXPECT(0x100d, 0x0010);
	rig.allowed_violations = 1;
}

static void clear_alarms_from_the_far_end(void)
{
	for (unsigned device = 3; device > 0; device--)
		read_from(device, 0x0403);
}

static void an_alarm_travels_from_the_last_chip_to_the_host(void **state UNUSED)
{
	rig_enumerate(3);
	write_to(63, 0x0402, 0x0801);
	write_to(63, 0x0401, 0x0022);
	write_to(3, 0x0401, 0x0020);
	assert_false(mc33775a_model.alert_pin_high(rig.chips));
	clear_alarms_from_the_far_end();
	write_to(63, 0x1408, 1);
	write_to(63, 0x1810, 1);
	write_to(63, 0x1811, 0x6a89);
	write_to(63, 0x1400, 1);
	wait_ms(10);
	assert_true(mc33775a_model.alert_pin_high(rig.chips));
	rig.boards[2].channel_v[0] = 4.25;
	wait_ms(5);
	rig.boards[2].channel_v[0] = 4.1;
	EXPECT(0x0403, 0x0800);
	assert_false(mc33775a_model.alert_pin_high(rig.chips));
	clear_alarms_from_the_far_end();
	assert_true(mc33775a_model.alert_pin_high(rig.chips));
}

static void a_heartbeat_is_low_for_its_set_time(void **state UNUSED)
{
	unsigned low_ms = 0;

	SET(0x0401, 0x00b0);
	for (int ms = 0; ms < 110; ms++) {
		wait_ms(1);
		low_ms += !mc33775a_model.alert_pin_high(rig.chips);
	}
	assert_int_equal(low_ms, 10);
}

static void gpio_drives_reads_and_remembers_a_high_level(void **state UNUSED)
{
	SET(0x0802, 0x00c0);
	SET(0x0800, 0x8084);
	assert_int_equal(rig.boards[0].output_levels, 0x80);
	rig.boards[0].pin_levels = 0x0c;
	wait_ms(1);
	rig.boards[0].pin_levels = 0;
	EXPECT(0x0804, 0x8480);
	EXPECT(0x0804, 0x8080);
}

static void i2c_reaches_the_memory_and_nothing_else(void **state UNUSED)
{
	SET(0x0c00, 1);
	SET(0x0c04, 0x10a0);
	SET(0x0c05, 0x55aa);
	SET(0x0c01, 0x0004);
	EXPECT(0x0c02, 3);
	wait_ms(1);
	EXPECT(0x0c02, 2);
	SET(0x0c05, 0x00a1);
	SET(0x0c01, 0x0216);
	wait_ms(1);
	EXPECT(0x0c02, 0);
	EXPECT(0x0c05, 0xaaa1);
	EXPECT(0x0c06, 0x1255);
	SET(0x0c05, 0x00a3);
	SET(0x0c01, 0x0216);
	wait_ms(1);
	EXPECT(0x0c02, 0x0204);
}

int test_controls(void)
{
	const struct CMUnitTest controls[] = {
		MEASURING_TEST(the_global_timer_ends_balancing),
		MEASURING_TEST(the_time_out_ends_balancing),
		MEASURING_TEST(pre_timer_channel_timers_and_pwm_run_in_sleep),
		MEASURING_TEST(a_pause_keeps_the_lead_drop_out_of_the_results),
		MEASURING_TEST(undervoltage_stops_one_channel_or_all),
		MEASURING_TEST(heat_holds_balancing_until_the_other_limit),
		MEASURING_TEST(faulty_switches_and_the_emergency_discharge_are_reported),
		BARE_TEST(an_alarm_travels_from_the_last_chip_to_the_host),
		MEASURING_TEST(a_heartbeat_is_low_for_its_set_time),
		MEASURING_TEST(gpio_drives_reads_and_remembers_a_high_level),
		MEASURING_TEST(i2c_reaches_the_memory_and_nothing_else),
	};

	return cmocka_run_group_tests(controls, NULL, NULL);
}
