/* Measuring, limits and faults. */
#include "rig.h"

static void capture_with(unsigned first_control)
{
	SET(0x1401, first_control);
	wait_ms(6);
	SET(0x1401, 0x7fff);
	wait_ms(1);
}

static void results_come_after_a_capture_and_are_consumed_by_reading(void **state UNUSED)
{
	EXPECT(0x183e, 0x013f);
	EXPECT(0x1c3e, 0x010f);
	SET(0x1401, 0x7fff);
	EXPECT(0x1840, INVALID);
	EXPECT(0x183e, 0x0100);
	wait_ms(1);
	EXPECT(0x1840, CODE_3V7);
	EXPECT(0x1840, INVALID);
	EXPECT(0x184e, 20078); /* 51.8 V at 2.58 mV */
	EXPECT(0x1c52, 9740);  /* 1.5 V at 154 uV */
	SET(0x1400, 0);
	EXPECT(0x1841, INVALID);
}

static void a_window_is_an_average_of_16_to_65535_samples(void **state UNUSED)
{
	SET(0x1401, 0x7fff);
	wait_ms(10);
	rig.boards[0].channel_v[0] = 3.5;
	wait_us(10000 - 32);
	SET(0x1401, 0x7fff);
	wait_ms(1);
	EXPECT(0x1840, 23377); /* 3.6 V */
	SET(0x1401, 0x7fff);
	wait_ms(1);
	EXPECT(0x183f, 0);
	EXPECT(0x1841, INVALID);
	stay_s(17);
	SET(0x1401, 0x7fff);
	wait_ms(1);
	EXPECT(0x183f, 0xffff);
	EXPECT(0x1841, INVALID);
}

static void a_stuck_chip_converts_nothing(void **state UNUSED)
{
	rig.boards[0].ignores_conversions = true;
	capture_with(0xffff);
	SET(0x1403, 0xfc01);
	wait_ms(10);
	EXPECT(0x1840, INVALID);
	EXPECT(0x187f, 0);
	EXPECT(0x185f, 1);
}

static void pins_are_absolute_or_ratiometric_and_clamp(void **state UNUSED)
{
	rig.module.aux[rig.module.n_aux++] = (struct aux_config){ .pin = 5, .type = AUX_VOLTAGE };
	rig.boards[0].pin_v[5] = 1.54;
	rig.boards[0].pin_ratio[1] = 1;
	SET(0x1400, 0x0190);
	SET(0x1809, 0x3a87);
	SET(0x1400, 0x0191);
	capture_with(0xffff);
	send_words(0x4410, 0x184f, 0x0303);
	assert_reply("C410 D84F 4000 7FF7 2666 8000");
	EXPECT(0x1c50, 10000);
	SET(0x1809, 0x009f);
	rig.allowed_violations = 1;
}

static void periodic_results_follow_the_update_mode(void **state UNUSED)
{
	EXPECT(0x1860, CODE_3V7);
	EXPECT(0x183e, 0x003f);
	SET(0x1402, 0x2010);
	wait_ms(10);
	EXPECT(0x1860, INVALID);
	SET(0x1402, 0x3010);
	wait_ms(5);
	rig.boards[0].channel_v[0] = 3;
	wait_ms(10);
	EXPECT(0x1860, CODE_3V7);
	EXPECT(0x1c6f, 9740);
	EXPECT(0x1c7a, 1040); /* 8 mA at 7.69 uA */
}

static void a_synchronous_cycle_shows_a_gain_error(void **state UNUSED)
{
	inject("vb_gain", 1);
	SET(0x1403, 0xfc01);
	wait_ms(3);
	SET(0x1403, 0xfc01);
	EXPECT(0x1c7f, 0);
	wait_ms(2);
	EXPECT(0x1c3e, 0x030f);
	send_words(0x4410, 0x1c7f, 0x0202);
	assert_reply("C412 9C7F 0001 5DDA 5BF9");
	EXPECT(0x1c3e, 0x010f);
	EXPECT(0x1881, CODE_3V7);
	SET(0x1403, 0xfc02);
	wait_ms(7);
	EXPECT(0x1c7f, 1);
	EXPECT(0x1c80, CODE_3V7);
	EXPECT(0x1881, INVALID);
}

static void open_load_collapses_only_open_inputs(void **state UNUSED)
{
	rig.boards[0].open_wires = BIT(3);
	inject("pin_open", 6);
	inject("vb_open", 9);
	capture_with(0x83ff | 7 << 10);
	assert_in_range(read_from(1, 0x1847), CODE_3V7 - 20, CODE_3V7 - 1);
	EXPECT(0x1843, CODE_3V7);
	EXPECT(0x1c51, 9740);
	SET(0x1c0a, 0x000f);
	capture_with(0x83ff | 3 << 10);
	EXPECT(0x1843, 0);
	EXPECT(0x1c51, 0);
	assert_in_range(read_from(1, 0x1c52), 9600, 9740);
	SET(0x1403, 30 << 10 | 2);
	wait_ms(7);
	EXPECT(0x1c89, 0);
	assert_in_range(read_from(1, 0x1c8a), CODE_3V7 - 20, CODE_3V7);
}

static void limits_trip_on_being_reached(void **state UNUSED)
{
	SET(0x0402, 0x07ff);
	SET(0x1811, CODE_3V7 + 1);
	SET(0x1812, CODE_3V7 - 1);
	SET(0x1810, 0x0006);
	wait_ms(5);
	EXPECT(0x0403, 0);
	SET(0x1811, CODE_3V7);
	SET(0x1819, 9740);
	wait_ms(5);
	EXPECT(0x1820, 0x0006);
	EXPECT(0x1820, 0);
	EXPECT(0x1824, 0x0002);
	EXPECT(0x0403, 0x0041);
}

static void a_supply_fault_latches_voids_pins_and_can_reset(void **state UNUSED)
{
	SET(0x0402, 0x4000);
	SET(0x0430, 0x0800);
	inject("vaux_low", 0);
	capture_with(0xffff);
	EXPECT(0x184f, INVALID);
	SET(0x0420, 0xffff);
	mc33775a_model.set_defect(rig.chips, 0, "vaux_low", 0, false);
	EXPECT(0x0420, 0x0800);
	EXPECT(0x041f, 1);
	SET(0x0420, 0x0800);
	EXPECT(0x0403, 0x4000);
	EXPECT(0x0403, 0);
	SET(0x0429, 0x0004);
	inject("vddc_overload", 0);
	assert_int_equal(PEEK(0, 0x0480), 455);
}

static void self_test_and_checksums_show_their_defects(void **state UNUSED)
{
	int checksum = read_from(1, 0x181f);

	EXPECT(0x0411, 0);
	EXPECT(0x1c1e, 0xbeef);
	capture_with(0xffff);
	EXPECT(0x181f, checksum);
	inject("register_flip", 0);
	inject("self_test", 0);
	inject("secondary_calibration", 0);
	SET(0x0410, 1);
	SET(0x1403, 0xfc01);
	wait_ms(6);
	assert_int_not_equal(read_from(1, 0x181f), checksum);
	assert_int_not_equal(read_from(1, 0x1c1e), 0xbeef);
	EXPECT(0x0411, 0x0004);
	EXPECT(0x0422, 1);
	EXPECT(0x0424, 2);
}

int test_results(void)
{
	const struct CMUnitTest results[] = {
		MEASURING_TEST(results_come_after_a_capture_and_are_consumed_by_reading),
		MEASURING_TEST(a_window_is_an_average_of_16_to_65535_samples),
		MEASURING_TEST(a_stuck_chip_converts_nothing),
		MEASURING_TEST(pins_are_absolute_or_ratiometric_and_clamp),
		MEASURING_TEST(periodic_results_follow_the_update_mode),
		MEASURING_TEST(a_synchronous_cycle_shows_a_gain_error),
		MEASURING_TEST(open_load_collapses_only_open_inputs),
		MEASURING_TEST(limits_trip_on_being_reached),
		MEASURING_TEST(a_supply_fault_latches_voids_pins_and_can_reset),
		MEASURING_TEST(self_test_and_checksums_show_their_defects),
	};

	return cmocka_run_group_tests(results, NULL, NULL);
}
