#include <errno.h>

#include "fixture.h"

static void the_data_sheets_crc_examples_hold(UNUSED void **state)
{
	start_on(BUS_I2C, true, 1);
	i2c("00 7C 00 72", NULL);
	expect_violation("reserved");
	i2c("00", "7C 00 36");

	start_on(BUS_SPI, true, 1);
	spi("02 00 7C 00 72", NULL);
	expect_violation("reserved");
	spi("03 00", "7C 00 64");
}

static void known_good_i2c_transactions_work(UNUSED void **state)
{
	i2c("A3 04 01 8A", NULL);
	i2c("A3", "04 01 9B");
	i2c("01", "01 01 73");
	board.shunt_v = -0.010;
	i2c("99 01 00 AA", NULL);
	wait_ms(38);
	assert_int_equal(peek(0x99), 3);
	i2c("99 00 00 BF", NULL);
	assert_int_equal(peek(0x99), 0);
	i2c("6C", "B8 5E 17");
	i2c("6B", "33 F3 43");
	i2c("A0 02 00 4E", NULL);
	i2c("6C", "B8 5E 33 F3 2D");
	i2c("6C", "B8 5E 17");
	board.shunt_v = 0;
	i2c("05 08 00 44", NULL);
	wait_ms(720);
	assert_true(board.charge_fet && board.discharge_fet);
}

static void the_known_good_frame_feeds_the_watchdog(UNUSED void **state)
{
	set(0x10, 0xef3d);
	i2c("A3 04 01 8A", NULL);
	wait_ms(2000);
	assert_int_equal(peek(0x0e), 1);
	i2c("0F 01 00 7E", NULL);
	assert_int_equal(peek(0x0e), 0);
}

static void known_good_spi_transactions_work(UNUSED void **state)
{
	start_on(BUS_SPI, false, 1);
	spi("03 A3", "00 01");
	spi("02 A3 04 01 8A", NULL);
	spi("03 A3", "04 01 9C");
	board.shunt_v = -0.010;
	spi("02 99 01 00 AA", NULL);
	wait_ms(38);
	spi("02 99 00 00 BF", NULL);
	spi("03 6C", "B8 5E 7F");
	spi("02 A0 02 00 4E", NULL);
	spi("03 6C", "B8 5E 33 F3 70");
	spi("05 6C", "FF FF FF");
	assert_int_equal(i2c_to(1, "01", NULL), -ENXIO);
}

static void spi_needs_mode_3_and_at_most_1_mhz(UNUSED void **state)
{
	uint8_t tx[] = { 0x02, 0x00, 0x07, 0x00 }, rx[4];

	start_on(BUS_SPI, false, 1);
	mp2797_model.spi(chip, 0, &(struct spi_frame){ tx, rx, 4, 1000000 }, now_us);
	expect_violation("mode 3");
	mp2797_model.spi(chip, 3, &(struct spi_frame){ tx, rx, 4, 2000000 }, now_us);
	expect_violation("");
	assert_int_equal(peek(0x00), 0x000f);
}

static void a_write_with_a_bad_or_missing_crc_is_discarded(UNUSED void **state)
{
	start_on(BUS_I2C, true, 1);
	i2c("05 08 00 45", NULL);
	i2c("05 08 00", NULL);
	defect("quirk_nack_bad_crc", true);
	assert_int_equal(i2c_to(1, "05 08 00 45", NULL), -EREMOTEIO);
	assert_int_equal(peek(0x05), 0);
}

static void a_write_in_between_cancels_a_burst(UNUSED void **state)
{
	start_on(BUS_I2C, true, 1);
	i2c("A0 02 00 4E", NULL);
	i2c("0F 01 00 7E", NULL);
	i2c("01", "01 01 73 FF FF");
}

static void address_and_crc_follow_the_order_code_and_change_at_once(UNUSED void **state)
{
	start_on(BUS_I2C, true, 0x22);
	assert_int_equal(i2c_to(1, "A3", NULL), -ENXIO);
	assert_int_equal(i2c_to(0x22, "A3", "04 22"), 0);
	defect("quirk_crc_flipped", true);
	assert_int_equal(i2c_to(0x22, "A3 04 00", NULL), 0);
	assert_int_equal(i2c_to(0, "A3", "04 00"), 0);
	mp2797_model.reset(chip, 0);
	assert_int_equal(i2c_to(0x22, "A3", "00 22"), 0);
	board.cut_off = true;
	assert_int_equal(i2c_to(0x22, "A3", NULL), -ENXIO);
}

static void broken_rules_are_counted(UNUSED void **state)
{
	static const struct {
		const char *first, *second, *rule;
	} cases[] = {
		{ "01 00 00", NULL, "read-only" },	    { "9F 00 00", NULL, "undocumented" },
		{ "06 30 00", NULL, "STBY_MONITOR_CFG" },   { "00 0F 00 00 00", NULL, "one word" },
		{ "B8 08 00", NULL, "access code" },	    { "99 01 00", "99 00 00", "ADC_SCAN_GO" },
		{ "55 00 01", "55 00 00", "OPEN_WIRE_GO" }, { "9A 03 3F", "9A 02 3F", "CC_EN" },
		{ "9A 03 3F", "9A 03 01", "CC_INT_CNT" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		start_plain(NULL);
		i2c(cases[i].first, NULL);
		wait_ms(1);
		if (cases[i].second)
			i2c(cases[i].second, NULL);
		expect_violation(cases[i].rule);
	}
}

static void the_bus_must_rest_after_a_command_in_safe_mode_unless_the_host_missed_a_reset(UNUSED void **state)
{
	i2c("99 01 00", NULL);
	wait_us(250);
	get(0x99);
	expect_violation("200 us");

	mp2797_model.reset(chip, 0);
	i2c("99 01 00", NULL);
	assert_register(0x99, 1);
}

static void nshdn_shuts_down_after_8_ms_and_wakes_in_5(UNUSED void **state)
{
	set(0x00, 9);
	mp2797_model.set_pin(chip, SIM_PIN_SHUTDOWN, false, now_us);
	wait_ms(7);
	assert_register(0x00, 9);
	wait_ms(1);
	assert_int_equal(i2c_to(1, "00", NULL), -ENXIO);
	mp2797_model.set_pin(chip, SIM_PIN_SHUTDOWN, true, now_us);
	wait_ms(4);
	assert_int_equal(i2c_to(1, "00", NULL), -ENXIO);
	expect_violation("5 ms");
	wait_ms(1);
	assert_register(0x00, 15);
}

static void a_die_at_140_c_shuts_down_and_leaves_a_flag(UNUSED void **state)
{
	switch_on();
	board.die_c = 140;
	assert_int_equal(i2c_to(1, "00", NULL), -ENXIO);
	assert_false(board.charge_fet || board.discharge_fet);
	board.die_c = 60;
	assert_register(0x3e, 0x8000);
	set(0x44, 0x8000);
	assert_register(0x3e, 0);
}

static void a_lock_freezes_its_fields_until_reset(UNUSED void **state)
{
	set(0xae, 0x1000);
	set(0xae, 0);
	set(0x24, 0x0101);
	assert_register(0x24, 0x0110);
	mp2797_model.set_pin(chip, SIM_PIN_RESET, true, now_us);
	mp2797_model.set_pin(chip, SIM_PIN_RESET, false, now_us);
	set(0x24, 0x0101);
	assert_register(0x24, 0x0101);
}

static void store(void)
{
	set(0xb9, 0xa5b6);
	set(0xb8, 0x0008);
	wait_ms(100);
	assert_register(0xb8, 0);
}

static void mtp_needs_its_voltage_keeps_only_its_fields_and_runs_out(UNUSED void **state)
{
	set(0x39, 0x03c0);
	set(0xad, 0x4000);
	store();
	assert_int_equal(peek(0x100), 0);
	defect("programming_voltage", true);
	store();
	mp2797_model.reset(chip, 0);
	set(0x00, 15);
	set(0x39, 0x00d7);
	assert_register(0x39, 0x00c0);
	assert_register(0xb4, 0x001f);
	store();
	store();
	expect_violation("no page");
	assert_int_equal(peek(0x100), 2);
	assert_int_equal(peek(0x101), 4);
}

static void every_listed_defect_is_taken_and_no_other(UNUSED void **state)
{
	for (const char *const *name = mp2797_model.defects; *name; name++)
		defect(*name, true);
	assert_int_equal(mp2797_model.set_defect(chip, 0, "rust", 0, true), -ENOENT);
	assert_int_equal(mp2797_model.set_defect(chip, 0, "balance_open", 16, true), -ERANGE);
}

int run_link_tests(void)
{
	const struct CMUnitTest link[] = {
		TEST(the_data_sheets_crc_examples_hold),
		TEST(known_good_i2c_transactions_work),
		TEST(the_known_good_frame_feeds_the_watchdog),
		TEST(known_good_spi_transactions_work),
		TEST(spi_needs_mode_3_and_at_most_1_mhz),
		TEST(a_write_with_a_bad_or_missing_crc_is_discarded),
		TEST(a_write_in_between_cancels_a_burst),
		TEST(address_and_crc_follow_the_order_code_and_change_at_once),
		TEST(broken_rules_are_counted),
		TEST(the_bus_must_rest_after_a_command_in_safe_mode_unless_the_host_missed_a_reset),
		TEST(nshdn_shuts_down_after_8_ms_and_wakes_in_5),
		TEST(a_die_at_140_c_shuts_down_and_leaves_a_flag),
		TEST(a_lock_freezes_its_fields_until_reset),
		TEST(mtp_needs_its_voltage_keeps_only_its_fields_and_runs_out),
		TEST(every_listed_defect_is_taken_and_no_other),
	};

	return cmocka_run_group_tests(link, NULL, NULL);
}
