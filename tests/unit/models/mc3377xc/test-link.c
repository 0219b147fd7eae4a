#include <errno.h>

#include "host.h"

#define NULL_ANSWER UINT64_C(0x000000000060)

static void the_data_sheets_frames_pass_the_crc_and_any_flipped_bit_fails_it(void **state UNUSED)
{
	static const struct {
		uint64_t bits;
		bool response;
	} frames[] = {
		{ 0x01010801303C },	  { 0x0A0A010A9184 },	    { 0x01C40F021226 },	      { 0x7257010573C7 },
		{ 0x110189013026, true }, { 0x20028905907A, true }, { 0x5103890A1507, true }, { 0xFF04890672A6, true },
	};

	for (size_t i = 0; i < ARRAY_SIZE(frames); i++) {
		power_up("mc33772c", BUS_TPL, 1);
		host.expected_violations = frames[i].response;
		transmit(frames[i].bits);
		assert_int_equal(peek(0, 0x23), 0);
		for (unsigned bit = 0; bit < 48; bit++)
			assert_int_equal(transmit(frames[i].bits ^ UINT64_C(1) << bit), 0);
		assert_int_equal(peek(0, 0x23), 48 << 8);
		assert_int_equal(peek(0, 0x24), 0x8240);
	}
}

static void known_frames_drive_a_chip_on_spi(void **state UNUSED)
{
	power_up("mc33772c", BUS_SPI, 1);
	assert_int_equal(transmit(0x0001010001F4), NULL_ANSWER);
	assert_int_equal(transmit(0x000101000285) >> 8, 0x0000810011);
	assert_int_equal(transmit(0x0C3F06010239) >> 8, 0x0001810121);
	pass(546);
	transmit(0x0010030102B3);
	pass(5 * MS);
	assert_int_equal(peek(0, 0x24), 0xc040);

	assert_int_equal(transmit(0x000101000285), NULL_ANSWER);
	transmit(0x0C3F06010239);
	pass(546);
	transmit(0x0001400101E2);
	assert_int_equal(transmit(0x000000010089), 0xDEB8C00131A5);
	assert_int_equal(transmit(0x02010C01025F) >> 8, 0x0000800140);
	assert_int_equal(peek(0, 0x0c), 0x0001);
	put(0x03, 0x1080);
	assert_int_equal(host.boards[0].bleeding, 1);
}

static void known_frames_drive_a_chain_on_tpl(void **state UNUSED)
{
	power_up("mc33772c", BUS_TPL, 3);
	transmit(0x000101000285);
	put_at(0, 0x01, 2);
	transmit(0x004301000237);
	assert_int_equal(get_at(3, 0x01), 0x0043);
	assert_int_equal(transmit(0x000000010089), 0);

	transmit(0x0C3F060003FF);
	pass(550);
	assert_int_equal(peek(2, 0x40), 0xdeb8);
	uint64_t sent_us = host.now_us;
	transmit(0x00103B0101BD);
	assert_int_equal(host.n_answers, 16);
	assert_in_range(host.now_us - sent_us, 24 + 4 + 16 * 24 + 15 * 4, 26 + 9 + 16 * 26 + 15 * 4 + 2);
	for (unsigned i = 0; i < 16; i++)
		assert_int_equal(host.answers[i] >> 8 & 0xffffff, (0xbb + i) << 16 | 0x0101 | i << 4);

	transmit(0x001003000375);
	pass(5 * MS + 10);
	assert_int_equal(peek(2, 0x01), 0);
	transmit(0x010101000228);
	assert_int_equal(get(0x01), 0x0101);
	assert_int_equal(get_at(0, 0x01), -1);
	transmit(0x0001020003B8);
	assert_int_equal(get(0x01), -1);
}

static void a_wrong_cid_gets_the_null_answer_and_init_mode_takes_no_settings(void **state UNUSED)
{
	power_up("mc33772c", BUS_SPI, 1);
	put_at(0, 0x4b, 0x1234);
	assert_int_equal(get_at(0, 0x4b), 0xd780);
	transmit(0x0001400101E2);
	assert_int_equal(transmit(0x000000010089) >> 8, 0x40);
	put_at(0, 0x01, 1);
	put(0x01, 2);
	assert_int_equal(get(0x01), 1);
}

static void registers_have_their_reset_values(void **state UNUSED)
{
	static const uint16_t rows[][3] = {
		{ 0x03, 0x1001, 0x1001 }, { 0x04, 0x0334, 0x0330 }, { 0x06, 0x0417, 0x0417 }, { 0x07, 0x4000, 0x4000 },
		{ 0x08, 0x003f, 0x3fff }, { 0x0b, 0x6262, 0x6262 }, { 0x2a, 0x189f, 0x189f }, { 0x2b, 0xff36, 0xff36 },
		{ 0x2c, 0xa03f, 0xbfff }, { 0x4c, 0x0000, 0xd780 }, { 0x54, 0xd780, 0xd780 }, { 0x5a, 0x00ed, 0x00ed },
		{ 0x61, 0x030e, 0x030e }, { 0x7f, 0x0000, 0x0000 },
	};

	for (size_t variant = 1; variant <= 2; variant++) {
		power_up(variant == 1 ? "mc33772c" : "mc33771c", BUS_SPI, 1);
		for (size_t i = 0; i < ARRAY_SIZE(rows); i++)
			assert_int_equal(get_at(0, rows[i][0]), rows[i][variant]);
	}
}

static void the_longest_chain_answers_up_to_a_break(void **state UNUSED)
{
	start("mc33771c", BUS_TPL, 63);
	uint64_t sent_us = host.now_us;
	assert_int_equal(get_at(63, 0x01), 63);
	assert_in_range(host.now_us - sent_us, 170, 182);
	transmit(frame(READ, 63, 0x7f, 3));
	assert_int_equal(host.answers[2] >> 24, 0x003f81);

	host.boards[40].cut_off = true;
	assert_int_equal(get_at(40, 0x01), 40);
	assert_int_equal(get_at(41, 0x01), -1);
	assert_int_equal(get_at(63, 0x01), -1);
	host.boards[40].cut_off = false;
	mc3377xc_model.reset(host.chips, 9);
	pass(6 * MS);
	assert_int_equal(get_at(11, 0x01), -1);
	put_at(0, 0x01, 10);
	assert_int_equal(get_at(63, 0x01), 63);
}

static void silence_raises_a_flag_then_resets_and_ends_balancing(void **state UNUSED)
{
	start("mc33772c", BUS_TPL, 2);
	put(0x0c, 0x0205);
	put(0x03, 0x1080);
	put(0x04, 0x0330);
	pass(255 * MS);
	assert_int_equal(peek(0, 0x24), 0x0040);
	assert_int_equal(get_at(2, 0x01), 2);
	pass(768 * MS);
	assert_int_equal(peek(0, 0x24), 0x0440);
	assert_int_equal(host.boards[0].bleeding, 1);
	pass(HOURS);
	assert_int_equal(peek(0, 0x24), 0xc440);
	assert_int_equal(peek(0, 0x25), 0x0080);
	assert_float_equal(host.boards[0].bled_s[0], 1.024, 0.001);
	assert_int_equal(peek(1, 0x01), 2);
}

static void only_a_long_select_ends_idle_on_spi(void **state UNUSED)
{
	power_up("mc33772c", BUS_SPI, 1);
	pass(60 * SECONDS + 1);
	pulse(64);
	pass(MS);
	assert_int_equal(get_at(0, 0x01), -1);
	pulse(65);
	pass(400);
	assert_int_equal(get_at(0, 0x01), -1);
	pass(40);
	assert_int_equal(get_at(0, 0x04), 0x0734);
	assert_int_equal(get_at(0, 0x24), 0x8140);
}

static void tpl_wakes_on_two_messages_500_to_700_us_apart(void **state UNUSED)
{
	static const uint16_t spacings_us[] = { 499, 500, 700, 701 };

	for (size_t i = 0; i < ARRAY_SIZE(spacings_us); i++) {
		bool wakes = i == 1 || i == 2;

		start("mc33772c", BUS_TPL, 4);
		transmit(0x0001020003B8);
		pass(HOURS);
		pulse(25);
		pass(spacings_us[i] - 25);
		pulse(25);
		pass(2990 - 25 - spacings_us[i]);
		assert_int_equal(peek(2, 0x04) >> 10, wakes ? 7 : 2);
		assert_int_equal(peek(3, 0x04) >> 10, 2);
		pass(10);
		assert_int_equal(get_at(4, 0x01), wakes ? 4 : -1);
	}
}

static void a_fault_in_sleep_wakes_the_whole_chain(void **state UNUSED)
{
	start("mc33772c", BUS_TPL, 3);
	put_at(2, 0x2a, 0x189d);
	put_at(2, 0x03, 0x5000);
	transmit(0x0001020003B8);
	pass(HOURS);
	assert_false(fault_pin());
	assert_int_equal(get(0x01), -1);
	host.boards[1].channel_v[2] = 4.3;
	pass(200 * MS);
	assert_true(fault_pin());
	assert_int_equal(get_at(2, 0x09), 0x0004);
	assert_int_equal(get_at(3, 0x01), 3);
}

static void the_reset_pin_heat_and_a_flat_stack_all_end_in_init(void **state UNUSED)
{
	for (uint64_t high_us = 99; high_us <= 101; high_us += 2) {
		start_on_spi();
		mc3377xc_model.set_pin(host.chips, SIM_PIN_RESET, true, host.now_us);
		pass(high_us);
		mc3377xc_model.set_pin(host.chips, SIM_PIN_RESET, false, host.now_us);
		pass(5 * MS);
		assert_int_equal(get_at(0, 0x24), high_us > 100 ? 0xc040 : -1);
	}

	start_on_spi();
	host.boards[0].die_c = 171;
	pass(SECONDS);
	assert_int_equal(get_at(0, 0x25), -1);
	assert_true(fault_pin());
	host.boards[0].die_c = 150;
	pass(SECONDS);
	assert_int_equal(get_at(0, 0x25), 0x0100);

	host.boards[0].stack_v = 4.5;
	pass(SECONDS);
	assert_int_equal(get_at(0, 0x24), -1);
	host.boards[0].stack_v = 7;
	pass(SECONDS);
	assert_int_equal(get_at(0, 0x24), 0x8840);
}

static void the_error_count_stops_at_255(void **state UNUSED)
{
	start_on_spi();
	for (int i = 0; i < 256; i++)
		transmit(0);
	assert_int_equal(get(0x23), 0xff00);
	assert_int_equal(get(0x24), 0x2240);
	put(0x23, 0);
	assert_int_equal(get(0x23), 0);
}

static void each_broken_rule_counts_once(void **state UNUSED)
{
	static const uint16_t rows[][4] = {
		{ 0x03, 0x5000, 0x03, 0x1040 }, { 0x03, 0x1040, 0x05, 0x000c }, { 0x03, 0x1040, 0x05, 0x00a0 },
		{ 0x03, 0x1040, 0x05, 0x0800 }, { 0x03, 0x1200, 0x06, 0x0c3f }, { 0x03, 0x3200, 0x02, 0x0001 },
		{ 0x03, 0x1080, 0x0c, 0x0202 }, { 0x03, 0x1080, 0x07, 0x4100 }, { 0x03, 0x0010, 0x01, 0x0001 },
		{ 0x6c, 0x8000, 0x6c, 0x8000 }, { 0x03, 0x1000, 0x06, 0x0437 }, { 0x03, 0x1000, 0x03, 0x1100 },
		{ 0x03, 0x1000, 0x0b, 0x0000 }, { 0x03, 0x1000, 0x12, 0x0000 }, { 0x03, 0x1000, 0x04, 0x0030 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
		start_on_spi();
		put(0x0c, 0x0201);
		put(rows[i][0], rows[i][1]);
		assert_int_equal(mc3377xc_model.violations(host.chips, NULL), 0);
		put(rows[i][2], rows[i][3]);
		host.expected_violations = 1;
	}

	start_on_spi();
	transmit(0x0C3F060003FF);
	assert_int_equal(transmit(0x000000010089) >> 16, 0);
	host.mode = 0;
	put(0x4b, 0);
	assert_int_equal(peek(0, 0x4b), 0xd780);
	host.expected_violations = 2;
}

static void quirks_change_the_unconfirmed_answers(void **state UNUSED)
{
	start_on_spi();
	defect("quirk_readback_says_write", 0);
	defect("quirk_nop_answer_has_data", 0);
	defect("quirk_counter_restarts_on_wake", 0);
	put(0x4b, 0x1234);
	assert_int_equal(transmit(0x000000010089) >> 8 & 3, 2);
	assert_int_equal(transmit(0x000000010089) >> 32, 0x1001);
	put(0x02, 1);
	pulse(80);
	pass(440);
	assert_int_equal(transmit(0x000000010089), NULL_ANSWER);
}

static void bad_chains_and_defects_are_refused(void **state UNUSED)
{
	struct sim_chips *chips;

	start_on_spi();
	assert_int_equal(mc3377xc_model.set_defect(host.chips, 0, "rust", 0, true), -ENOENT);
	assert_int_equal(mc3377xc_model.set_defect(host.chips, 0, "cell_gain", 6, true), -ERANGE);
	assert_int_equal(mc3377xc_model.set_defect(host.chips, 0, "pin_open", 7, true), -ERANGE);
	host.chain.n_modules = 2;
	assert_int_equal(mc3377xc_model.create(&host.chain, host.boards, 0, &chips), -EINVAL);
}

int run_link_tests(void)
{
	const struct CMUnitTest tests[] = {
		HOST_TEST(the_data_sheets_frames_pass_the_crc_and_any_flipped_bit_fails_it),
		HOST_TEST(known_frames_drive_a_chip_on_spi),
		HOST_TEST(known_frames_drive_a_chain_on_tpl),
		HOST_TEST(a_wrong_cid_gets_the_null_answer_and_init_mode_takes_no_settings),
		HOST_TEST(registers_have_their_reset_values),
		HOST_TEST(the_longest_chain_answers_up_to_a_break),
		HOST_TEST(silence_raises_a_flag_then_resets_and_ends_balancing),
		HOST_TEST(only_a_long_select_ends_idle_on_spi),
		HOST_TEST(tpl_wakes_on_two_messages_500_to_700_us_apart),
		HOST_TEST(a_fault_in_sleep_wakes_the_whole_chain),
		HOST_TEST(the_reset_pin_heat_and_a_flat_stack_all_end_in_init),
		HOST_TEST(the_error_count_stops_at_255),
		HOST_TEST(each_broken_rule_counts_once),
		HOST_TEST(quirks_change_the_unconfirmed_answers),
		HOST_TEST(bad_chains_and_defects_are_refused),
	};

	return cmocka_run_group_tests_name("link", tests, NULL, NULL);
}
