/* Frames, the two links, waking, sleeping and resets. */
#include <errno.h>

#include "rig.h"

#define WAKE_UP "1FFF FFFF FFEE 7EF4"
#define NOP "0410 0000 0000 D325"
#define ENUMERATE "8400 0001 0241 970E"
#define READ_COM_CFG "4410 0001 0400 4F24"
#define COM_CFG_RESPONSE "C410 0001 0241 E8C0"

static void start_alone(enum bus_type bus)
{
	rig_create(bus, 1);
	send_hex(WAKE_UP);
	wait_ms(3);
	send_hex(ENUMERATE);
}

static void known_frames_enumerate_identify_and_reset(void **state UNUSED)
{
	start_alone(BUS_TPL);
	send_hex(READ_COM_CFG);
	assert_reply(COM_CFG_RESPONSE);
	send_hex("8410 0002 00C8 53AE");
	EXPECT(0x0002, 200);
	send_hex("4410 0011 0602 E288");
	assert_int_equal(rig.reply_size, 12);
	assert_reply("C412 8011");
	SET(0x0080, 0x1234);
	send_hex("8410 0004 0014 81E4");
	send_hex(NOP); /* too early to wake it */
	wait_ms(3);
	assert_int_equal(read_from(0, 0x0480), -1);
	wait_ms(2);
	assert_int_equal(read_from(0, 0x0480), -1);
	wait_ms(1);
	assert_int_equal(read_from(0, 0x0480), 191);
	assert_int_equal(read_from(0, 0x0080), 0x1234);
	assert_int_equal(read_from(0, 0x0002), 0x001e);
}

static void known_frames_measure_and_give_the_known_response(void **state UNUSED)
{
	start_alone(BUS_TPL);
	rig.boards[0].channel_v[2] = -0.1;
	send_hex(READ_COM_CFG);
	SET(0x1408, 0x3ffd);
	send_hex("87F0 1400 0191 39A3");
	send_hex("87F0 1401 FFFF 5D41");
	wait_us(1000 + 50 * 250);
	send_hex("87F0 1401 7FFF 2F94");
	wait_ms(1);
	send_hex("4410 183F 0713 15BB");
	assert_reply("C411 D83F 0032 5DDA 8000 FD77 AE8F");
	assert_int_equal(rig.reply_size, 5 * 14);
	assert_int_equal(reply_word(28), 0xc415);
	assert_int_equal(reply_word(29), 0xd84f);
	assert_int_equal(rig.reply_us, 32 + 4 + 5 * 56 + 4 * 4);
}

static void known_frames_write_one_or_four_registers(void **state UNUSED)
{
	start_alone(BUS_TPL);
	send_hex("8410 1002 0005 FEE7");
	EXPECT(0x1002, 5);
	send_hex("8410 D810 3FFF 6A89 3F6A 3F6A 9BE4");
	send_words(0x4410, 0x1810, 0x0303);
	assert_reply("C411 D810 3FFF 6A89 3F6A 3F6A");
}

static void each_of_62_devices_answers_with_its_own_id(void **state UNUSED)
{
	rig_enumerate(62);
	send_hex("47E0 1C4F 0703 C75D");
	assert_reply("C7E0 DC4F 8000 8000 8000 8000");
	for (unsigned device = 2; device <= 62; device++)
		assert_true(read_from(device - 1, 0x0011) < read_from(device, 0x0011));
	rig.boards[30].cut_off = true;
	assert_int_equal(read_from(30, 0x0001), 0x0240 + 30);
	assert_int_equal(read_from(31, 0x0001), -1);
	mc33775a_model.reset(rig.chips, 9);
	assert_int_equal(read_from(11, 0x0001), -1);
	wait_ms(3);
	assert_int_equal(read_from(11, 0x0001), -1);
	assert_int_equal(read_from(0, 0x0480), 65);
}

static void impossible_chains_and_defects_are_refused(void **state UNUSED)
{
	struct sim_chips *other;

	rig_create(BUS_SPI, 1);
	rig.chain.n_modules = 2;
	assert_int_equal(mc33775a_model.create(&rig.chain, rig.boards, 0, &other), -EINVAL);
	rig.chain.bus.type = BUS_TPL;
	rig.chain.n_modules = 63;
	assert_int_equal(mc33775a_model.create(&rig.chain, rig.boards, 0, &other), -EINVAL);
	assert_int_equal(mc33775a_model.set_defect(rig.chips, 0, "rust", 0, true), -ENOENT);
	assert_int_equal(mc33775a_model.set_defect(rig.chips, 0, "pin_open", 8, true), -ERANGE);
}

static void the_last_frame_is_padded_or_shortened_and_the_counter_wraps(void **state UNUSED)
{
	start_alone(BUS_TPL);
	send_words(0x4410, 0x0001, 0x0603);
	assert_int_equal(rig.reply_size, 24);
	assert_int_equal(reply_word(7), 0x8004);
	assert_int_equal(reply_word(9) | reply_word(10), 0);
	send_words(0x4410, 0x0001, 0x0203);
	assert_int_equal(rig.reply_size, 20);
	assert_int_equal(reply_word(7), 0x0004);
	send_words(0x4410, 0x1840, 12);
	assert_int_equal(reply_word(11 * 4), 0xc41f);
	assert_int_equal(reply_word(12 * 4), 0xc410);
}

static void gaps_and_read_only_registers_give_access_errors(void **state UNUSED)
{
	start_alone(BUS_TPL);
	send_words(0x4410, 0x0802, 0x0602);
	assert_reply("C410 BFFF 0803");
	EXPECT(0x041e, 0x8803);
	EXPECT(0x041e, 0);
	SET(0x0010, 1);
	EXPECT(0x041e, 0xc010);
	read_from(1, 0x1400);
	assert_int_equal(reply_word(1), 0x3fff);
	rig.allowed_violations = 3;
}

static void bad_frames_are_dropped_and_counted(void **state UNUSED)
{
	start_alone(BUS_TPL);
	send_hex("8410 1002 0007 FEE7");
	send_words(0x8410, 0x5002, 1); /* two registers announced, one given */
	send_words(0x8810, 0x1002, 1); /* another chain */
	EXPECT(0x1002, 0);
	EXPECT(0x0423, 0x0203);
	SET(0x0423, 0x0101);
	EXPECT(0x0423, 0x0002);
	SET(0x042b, 0x000c);
	for (int i = 0; i < 255; i++)
		send_hex("8410 1002 0007 FEE7");
	assert_int_equal(PEEK(0, 0x0480), 736);
	rig.allowed_violations = 1;
}

static void a_frame_sent_over_a_response_is_lost(void **state UNUSED)
{
	start_alone(BUS_TPL);
	send_hex("4410 183F 0713 15BB");
	rig.now_us -= 10;
	assert_int_equal(read_from(1, 0x0001), -1);
	rig.allowed_violations = 1;
}

static void spi_answers_in_the_following_transfers(void **state UNUSED)
{
	start_alone(BUS_SPI);
	send_hex(READ_COM_CFG);
	assert_reply("0 0 0 0");
	send_hex(NOP);
	assert_reply(COM_CFG_RESPONSE);
	send_words(0x4410, 0x0002, 1);
	send_hex(NOP);
	assert_reply("C411 0002 001E");
	send_hex(NOP);
	assert_reply("C412 0003 8003");
	send_hex(NOP);
	assert_reply("0 0 0 0");
	send_hex("4410 0011 0602 E288");
	send_hex(NOP);
	assert_int_equal(PEEK(0, 0x0423), 0x0110);
	rig.spi_mode = 0;
	SET(0x1002, 1);
	assert_int_equal(PEEK(0, 0x1002), 0);
	rig.allowed_violations = 1;
}

static void two_wake_up_frames_wake_the_chain_in_turn(void **state UNUSED)
{
	rig_create(BUS_TPL, 5);
	send_hex(WAKE_UP);
	wait_ms(4);
	assert_int_equal(PEEK(1, 0x0409), 0);
	send_hex(WAKE_UP);
	wait_ms(15);
	assert_int_equal(PEEK(3, 0x0409), 0x8000);
	assert_int_equal(PEEK(4, 0x0409), 0);
	wait_ms(7);
	assert_int_equal(PEEK(4, 0x0409), 0x8000);
}

static void a_device_that_is_not_addressed_times_out(void **state UNUSED)
{
	rig_enumerate(2);
	SET(0x0002, 30);
	wait_ms(299);
	assert_int_equal(read_from(2, 0x0001), 0x0242);
	wait_ms(1);
	assert_int_equal(read_from(2, 0x0001), -1);
	assert_int_equal(PEEK(0, 0x0480), 607);
}

static void sleep_keeps_the_address_and_clears_measen_and_the_counter(void **state UNUSED)
{
	SET(0x042b, 0);
	EXPECT(0x1800, 0x0191);
	SET(0x0004, 0x0a);
	wait_ms(36000000);
	EXPECT(0x1800, -1);
	wait_ms(3);
	EXPECT(0x1800, 0x0190);
	assert_reply("C410");
	EXPECT(0x0004, 0x0a00);
	wait_ms(3000);
	assert_int_equal(PEEK(0, 0x0423), 0x0008);
	assert_int_equal(PEEK(0, 0x0001), 0x0241);
}

static void a_cyclic_measurement_wakes_the_chain(void **state UNUSED)
{
	rig_enumerate(2);
	write_to(63, 0x1408, 0x3fff);
	send_hex("8410 D810 3FFF 6A89 3F6A 3F6A 9BE4");
	SET(0x0005, 10);
	SET(0x0408, 0x8001);
	EXPECT(0x0409, 0x8000);
	write_to(63, 0x0004, 0x0a);
	wait_ms(3600000);
	assert_int_equal(PEEK(0, 0x185f), 3600);
	rig.boards[0].channel_v[3] = 4.3;
	wait_ms(900);
	assert_int_equal(PEEK(0, 0x0409), 0);
	wait_ms(200);
	wait_ms(3);
	assert_int_equal(read_from(2, 0x0004), 0x0a00);
	EXPECT(0x0409, 1);
	EXPECT(0x0004, 0x1f00);
	EXPECT(0x1820, 0x0008);
}

static void heat_or_a_low_supply_shuts_the_chip_down(void **state UNUSED)
{
	rig.boards[0].die_c = 180;
	EXPECT(0x0001, -1);
	assert_int_equal(PEEK(0, 0x0480), 795);
	rig.boards[0].die_c = 30;
	wait_ms(1);
	rig.boards[0].stack_v = 3;
	assert_int_equal(PEEK(0, 0x0480), 324);
}

int test_frames(void)
{
	const struct CMUnitTest frames[] = {
		BARE_TEST(known_frames_enumerate_identify_and_reset),
		BARE_TEST(known_frames_measure_and_give_the_known_response),
		BARE_TEST(known_frames_write_one_or_four_registers),
		BARE_TEST(each_of_62_devices_answers_with_its_own_id),
		BARE_TEST(impossible_chains_and_defects_are_refused),
		BARE_TEST(the_last_frame_is_padded_or_shortened_and_the_counter_wraps),
		BARE_TEST(gaps_and_read_only_registers_give_access_errors),
		BARE_TEST(bad_frames_are_dropped_and_counted),
		BARE_TEST(a_frame_sent_over_a_response_is_lost),
		BARE_TEST(spi_answers_in_the_following_transfers),
		BARE_TEST(two_wake_up_frames_wake_the_chain_in_turn),
		BARE_TEST(a_device_that_is_not_addressed_times_out),
		MEASURING_TEST(sleep_keeps_the_address_and_clears_measen_and_the_counter),
		BARE_TEST(a_cyclic_measurement_wakes_the_chain),
		MEASURING_TEST(heat_or_a_low_supply_shuts_the_chip_down),
	};

	return cmocka_run_group_tests(frames, NULL, NULL);
}
