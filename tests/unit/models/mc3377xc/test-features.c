#include "host.h"

static void balancing_timers_run_through_a_pause_and_through_sleep(void **state UNUSED)
{
	start("mc33771c", BUS_SPI, 1);
	put(0x0c, 0x0200);
	put(0x19, 0x0202);
	put(0x03, 0x1080);
	assert_int_equal(get(0x1c), 0x2001);
	put(0x03, 0x10a0);
	assert_int_equal(get(0x19), 0x0002);
	pass(10 * SECONDS);
	put(0x03, 0x1080);
	put(0x02, 1);
	pass(HOURS);
	assert_int_equal(host.boards[0].bleeding, 0);
	assert_float_equal(host.boards[0].bled_s[0], 20, 0.001);
	assert_float_equal(host.boards[0].bled_s[13], 110, 0.001);
	assert_int_equal(peek(0, 0x26), 0x2001);
}

static void enabling_the_drivers_again_relaunches_old_settings(void **state UNUSED)
{
	start_on_spi();
	put(0x0c, 0x0201);
	put(0x0d, 0x0201);
	put(0x03, 0x1080);
	put(0x03, 0x1000);
	assert_int_equal(host.boards[0].bleeding, 0);
	put(0x0c, 0);
	put(0x03, 0x1080);
	assert_int_equal(host.boards[0].bleeding, 2);
}

static void a_shorted_balancer_turns_off_itself_or_all(void **state UNUSED)
{
	for (unsigned all_off = 0; all_off <= 1; all_off++) {
		start_on_spi();
		defect("balancer_short", 0);
		put(0x07, 0x4000 | all_off << 8);
		put(0x0c, 0x0201);
		put(0x0e, 0x0201);
		put(0x03, 0x1080);
		assert_int_equal(get(0x1b), 1);
		assert_int_equal(get(0x25), 0x0010);
		assert_int_equal(host.boards[0].bleeding, all_off ? 0 : 4);
	}
}

static void digital_pins_latch_rises_find_shorts_and_trigger_conversions(void **state UNUSED)
{
	start_on_spi();
	put(0x1d, 0x302c);
	put(0x1e, 0x0242);
	assert_int_equal(host.boards[0].output_levels, 0x42);
	host.boards[0].pin_levels = 0x04;
	pass(MS);
	assert_int_equal(get(0x1f), 0x0446);
	assert_int_equal(get(0x40), 0xdeb8);
	assert_int_equal(get(0x20), 0);
	host.boards[0].pin_levels = 0;
	defect("pin_short_low", 6);
	assert_int_equal(get(0x1f), 0x0402);
	assert_int_equal(get(0x21), 0x4000);
	put(0x02, 1);
	assert_int_equal(host.boards[0].output_levels, 0);
}

static void gpio0_wakes_the_chip_and_feeds_the_fault_pin(void **state UNUSED)
{
	start_on_spi();
	put(0x1d, 0x0002);
	put(0x1e, 0x0180);
	put(0x2a, 0x181f);
	put(0x02, 1);
	pass(SECONDS);
	host.boards[0].pin_levels = 1;
	pass(MS);
	assert_int_equal(get(0x24), 0x00c0);
	put(0x24, 0);
	assert_true(fault_pin());
	host.boards[0].pin_levels = 0;
	assert_false(fault_pin());
}

static void the_heartbeat_stops_on_a_fault(void **state UNUSED)
{
	start_on_spi();
	put(0x04, 0x0170);
	put(0x03, 0x100a);
	for (int faulty = 0; faulty <= 1; faulty++) {
		int n_high = 0;

		for (int i = 0; i < 30; i++) {
			pass(100);
			n_high += fault_pin();
		}
		assert_int_equal(n_high, faulty ? 30 : 10);
		defect("oscillator", 0);
	}
}

static void a_module_without_cells_measures_high_voltage_and_current(void **state UNUSED)
{
	start_on_spi();
	host.modules[0] = (struct module_config){ .n_aux = 1, .aux = { { .pin = 3, .type = AUX_VOLTAGE } } };
	host.boards[0] = (struct sim_board){ .config = host.modules, .pin_v[3] = 4, .shunt_v = 0.003, .die_c = 25 };
	put(0x1d, 0x2840);
	diagnose(0x0800);
	assert_float_equal(volts(0x44), 4, 0.0002);
	assert_int_equal(current_code(), 5000);
	assert_false(get(0x24) & 0x0800);
}

static int mirror_word(unsigned cid, unsigned word)
{
	put_at(cid, 0x70, word << 8);
	return get_at(cid, 0x6f);
}

static void every_module_has_its_own_serial_number(void **state UNUSED)
{
	for (unsigned first = 0x10; first <= 0x18; first += 8) {
		uint64_t serials[63];

		start(first == 0x10 ? "mc33772c" : "mc33771c", BUS_TPL, 63);
		for (unsigned i = 0; i < 63; i++) {
			serials[i] = (uint64_t)mirror_word(i + 1, first) << 21;
			serials[i] |= (uint64_t)mirror_word(i + 1, first + 1) << 5;
			serials[i] |= mirror_word(i + 1, first + 2) & 0x1f;
			for (unsigned other = 0; other < i; other++)
				assert_int_not_equal(serials[i], serials[other]);
		}
	}
}

static void write_mirror(unsigned word, unsigned value)
{
	put(0x70, word << 8 | 0x0008);
	put(0x6f, value);
	put(0x70, 0x000c);
}

static void a_changed_mirror_word_needs_new_ecc_bits(void **state UNUSED)
{
	start_on_spi();
	int word = mirror_word(1, 2);
	put(0x6f, 0);
	assert_int_equal(mirror_word(1, 2), word);
	write_mirror(2, word ^ 3);
	assert_int_equal(get(0x25), 0x0002);

	put(0x25, 0);
	put(0x04, 0x00f1);
	write_mirror(0x0e, get(0x6e));
	write_mirror(0x0f, get(0x6d));
	put(0x04, 0x00f0);
	put(0x70, 0x000c);
	assert_int_equal(get(0x25), 0);
	assert_int_equal(mirror_word(1, 2), word ^ 3);
}

static void the_eeprom_answers_only_when_fitted_and_its_key_loads_the_mirror(void **state UNUSED)
{
	start_on_spi();
	put(0x6c, 0x8500);
	assert_int_equal(get(0x6c), 0x8000);
	pass(420);
	assert_int_equal(get(0x6c), 0x4000);

	defect("quirk_eeprom_fitted", 0);
	put(0x24, 0);
	assert_int_equal(get(0x24), 0);
	put(0x6c, 0x00cb);
	pass(5 * MS);
	put(0x6c, 0x8000);
	pass(420);
	assert_int_equal(get(0x6c), 0x20cb);
	put(0x03, 0x0010);
	pass(5 * MS);
	assert_int_equal(get_at(0, 0x6f), 0x0102);
}

int run_feature_tests(void)
{
	const struct CMUnitTest tests[] = {
		HOST_TEST(balancing_timers_run_through_a_pause_and_through_sleep),
		HOST_TEST(enabling_the_drivers_again_relaunches_old_settings),
		HOST_TEST(a_shorted_balancer_turns_off_itself_or_all),
		HOST_TEST(digital_pins_latch_rises_find_shorts_and_trigger_conversions),
		HOST_TEST(gpio0_wakes_the_chip_and_feeds_the_fault_pin),
		HOST_TEST(the_heartbeat_stops_on_a_fault),
		HOST_TEST(a_module_without_cells_measures_high_voltage_and_current),
		HOST_TEST(every_module_has_its_own_serial_number),
		HOST_TEST(a_changed_mirror_word_needs_new_ecc_bits),
		HOST_TEST(the_eeprom_answers_only_when_fitted_and_its_key_loads_the_mirror),
	};

	return cmocka_run_group_tests_name("features", tests, NULL, NULL);
}
