#include "fixture.h"

static void each_monitored_limit_trips_just_beyond_its_default(UNUSED void **state)
{
	static const struct {
		unsigned address, enables;
		double *input, inside, beyond;
		unsigned fault;
		uint32_t flag;
	} cases[] = {
		{ 0x35, 0x0006, &board.channel_v[3], 2.97, 2.96, 0x0001, 0x0002 },
		{ 0x35, 0x0030, &board.channel_v[15], 4.19, 4.20, 0x0002, 0x0001 },
		{ 0x34, 0x0300, &board.channel_v[0], 2.04, 2.03, 0x0004, 0x00200000 },
		{ 0x34, 0x1800, &board.channel_v[7], 3.77, 3.78, 0x0008, 0x00400000 },
		{ 0x34, 0x0003, &board.stack_v, 46.5, 46.3, 0x0020, 0x0004 },
		{ 0x34, 0x0030, &board.stack_v, 67.1, 67.3, 0x0040, 0x0008 },
		{ 0x47, 0x80c0, &board.pin_ratio[4], 236 / 1024.0, 235 / 1024.0, 0x0080, 0x01000000 },
		{ 0x47, 0x2001, &board.pin_ratio[1], 303 / 1024.0, 302 / 1024.0, 0x0100, 0x0080 },
		{ 0x47, 0x4004, &board.pin_ratio[2], 660 / 1024.0, 661 / 1024.0, 0x0200, 0x0040 },
		{ 0x46, 0x000a, &board.die_c, 81, 82, 0x8000, 0x00800000 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		start_plain(NULL);
		set(cases[i].address, cases[i].enables);
		switch_on();
		set(0x19, 0x80ff);
		set(0x1a, 0x01ff);
		*cases[i].input = cases[i].inside;
		wait_ms(1000);
		assert_register(0x5d, 0);
		*cases[i].input = cases[i].beyond;
		wait_ms(254);
		assert_register(0x5d, cases[i].fault);
		assert_int_equal(get(0x16) << 16 | get(0x15), cases[i].flag);
		assert_false(board.charge_fet || board.discharge_fet);
	}
}

static void each_current_limit_trips_after_its_default_delay(UNUSED void **state)
{
	static const struct {
		double inside_v, beyond_v;
		unsigned delay_us, fault;
	} cases[] = {
		{ -0.042, -0.043, 100000, 0x0400 }, { -0.074, -0.076, 20000, 0x0800 }, { 0.027, 0.028, 20000, 0x1000 },
		{ -0.098, -0.100, 300, 0x2000 },    { 0.044, 0.046, 1700, 0x4000 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		start_plain(NULL);
		switch_on();
		board.shunt_v = cases[i].inside_v;
		wait_us(cases[i].delay_us);
		board.shunt_v = cases[i].beyond_v;
		wait_us(cases[i].delay_us - 1);
		assert_register(0x5d, 0);
		wait_us(1);
		assert_register(0x5d, cases[i].fault);
		assert_false(board.charge_fet || board.discharge_fet);
	}
}

static void safe_mode_watches_nothing_unless_told_to(UNUSED void **state)
{
	set(0x35, 0x0030);
	board.channel_v[0] = 4.5;
	board.shunt_v = 0.03;
	wait_ms(5000);
	assert_register(0x5d, 0);
	set(0x07, 3);
	wait_ms(968);
	assert_register(0x5d, 0x1002);
}

static void the_delay_counts_readings_even_within_a_jump_of_hours(UNUSED void **state)
{
	set(0x35, 0x0030);
	set(0x39, 0x0fd7);
	set(0x07, 1);
	board.channel_v[0] = 4.3;
	wait_ms(15 * 968);
	assert_register(0x5d, 0);
	board.channel_v[0] = 4.0;
	wait_ms(968);
	board.channel_v[0] = 4.3;
	wait_ms(15 * 968);
	assert_register(0x5d, 0);
	board.channel_v[0] = 4.0;
	wait_ms(1000 * 3600000ULL);
	board.channel_v[0] = 4.3;
	wait_ms(3600000);
	assert_register(0x5d, 2);
}

static void a_fault_latches_anew_while_its_cause_lasts_and_recovers_past_the_hysteresis(UNUSED void **state)
{
	set(0x35, 0x1030);
	switch_on();
	board.channel_v[2] = 4.3;
	wait_ms(254);
	set(0x5f, 2);
	assert_register(0x5d, 2);
	assert_register(0x2e, 0x0004);
	set(0x61, 0x0a20);
	board.channel_v[2] = 4.01;
	wait_ms(254);
	assert_register(0x5d, 2);
	board.load_v = 0;
	wait_ms(254);
	assert_register(0x01, 0x0101);
}

static void undervoltage_is_no_fault_while_charging(UNUSED void **state)
{
	set(0x35, 0x0806);
	switch_on();
	board.channel_v[0] = 2.8;
	board.shunt_v = 0.002;
	wait_ms(1000);
	assert_register(0x01, 0x0204);
	assert_register(0x2d, 1);
	board.shunt_v = 0;
	assert_register(0x5d, 1);
}

static void the_cold_limit_follows_the_direction(UNUSED void **state)
{
	set(0x47, 0x4001);
	set(0x49, 900);
	switch_on();
	board.pin_ratio[1] = 0.75;
	wait_ms(1000);
	assert_register(0x42, 768);
	assert_register(0x5d, 0);
	board.shunt_v = 0.002;
	wait_ms(254);
	assert_register(0x5d, 0x0200);
	assert_register(0x3f, 0x1000);
}

static void a_dead_cell_bars_active_mode_beyond_a_reset(UNUSED void **state)
{
	set(0x34, 0x0100);
	set(0x07, 1);
	board.channel_v[0] = 1;
	wait_ms(968);
	mp2797_model.reset(chip, 0);
	set(0x05, 8);
	wait_ms(1000);
	assert_register(0x34, 0x4000);
	assert_false(board.discharge_fet);
	set(0x05, 0);
	set(0x34, 0x8000);
	switch_on();
}

static void overcurrent_retries_refuse_clearing_until_they_fail(UNUSED void **state)
{
	set(0x60, 0x0040);
	set(0x63, 0x0004);
	switch_on();
	for (unsigned ms = 0; ms < 1000; ms++) {
		board.shunt_v = board.discharge_fet ? -0.05 : 0;
		wait_ms(1);
		if (ms == 150 || ms == 350) {
			set(0x5f, 0x0400);
			assert_register(0x5e, 0x2000);
			assert_register(0x01, 0x0110);
		}
	}
	assert_register(0x5e, 0x1000);
	set(0x5f, 0x0400);
	assert_register(0x5e, 0);
	assert_register(0x5d, 0);
}

static void a_short_circuit_recovers_once_the_load_is_gone(UNUSED void **state)
{
	set(0x60, 0x0200);
	switch_on();
	board.load_present = true;
	board.shunt_v = -0.2;
	wait_ms(1);
	board.shunt_v = 0;
	wait_ms(5000);
	assert_register(0x5d, 0x2000);
	board.load_present = false;
	wait_ms(1200);
	assert_register(0x01, 0x0101);
}

static void each_self_test_finds_its_defect(UNUSED void **state)
{
	static const struct {
		const char *defect;
		unsigned status, fault;
	} cases[] = {
		{ "regin_low", 0x24, 0 },      { "3v3_low", 0x28, 2 }, { "vdd_low", 0x30, 4 },
		{ "adc_reads_high", 0x22, 0 }, { "otp_crc", 0x60, 1 }, { "mtp_crc", 0x20, 0 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		start_plain(NULL);
		defect(cases[i].defect, true);
		set(0x56, 0xc04f);
		set(0x07, 1);
		set(0x55, 1);
		wait_ms(1000);
		assert_register(0x4e, cases[i].status);
		assert_register(0x5e, cases[i].fault);
	}
	assert_register(0xb7, 0x8000);
}

static void interrupts_follow_enable_type_mask_and_polarity(UNUSED void **state)
{
	set(0x34, 0x0010);
	set(0x07, 1);
	board.stack_v = 70;
	wait_ms(968);
	assert_register(0x15, 0);
	assert_false(mp2797_model.alert_pin_high(chip));
	set(0x19, 0x8008);
	set(0x17, 0x0008);
	assert_true(mp2797_model.alert_pin_high(chip));
	set(0x1e, 0x0008);
	assert_register(0x15, 0);
	set(0x1b, 0x0008);
	set(0x1e, 0);
	set(0x0d, 0x0060);
	assert_true(mp2797_model.alert_pin_high(chip));
	board.stack_v = 60;
	wait_ms(968);
	assert_false(mp2797_model.alert_pin_high(chip));
	set(0x19, 0x0008);
	assert_true(mp2797_model.alert_pin_high(chip));
}

int run_protection_tests(void)
{
	const struct CMUnitTest protection[] = {
		TEST(each_monitored_limit_trips_just_beyond_its_default),
		TEST(each_current_limit_trips_after_its_default_delay),
		TEST(safe_mode_watches_nothing_unless_told_to),
		TEST(the_delay_counts_readings_even_within_a_jump_of_hours),
		TEST(a_fault_latches_anew_while_its_cause_lasts_and_recovers_past_the_hysteresis),
		TEST(undervoltage_is_no_fault_while_charging),
		TEST(the_cold_limit_follows_the_direction),
		TEST(a_dead_cell_bars_active_mode_beyond_a_reset),
		TEST(overcurrent_retries_refuse_clearing_until_they_fail),
		TEST(a_short_circuit_recovers_once_the_load_is_gone),
		TEST(each_self_test_finds_its_defect),
		TEST(interrupts_follow_enable_type_mask_and_polarity),
	};

	return cmocka_run_group_tests(protection, NULL, NULL);
}
