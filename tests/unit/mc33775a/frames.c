/* The literals were computed with NXP's frame routine. None is a capture from hardware. */
#include <errno.h>
#include <stdlib.h>

#include "afe/mc33775a/frame.h"
#include "mc33775a/fixture.h"

static size_t from_hex(const char *hex, uint8_t *bytes)
{
	size_t size = 0;

	for (char *end; *hex; hex = end) {
		unsigned long word = strtoul(hex, &end, 16);

		bytes[size++] = (uint8_t)(word >> 8);
		bytes[size++] = (uint8_t)word;
	}
	return size;
}

static void assert_frame(const uint8_t *frame, size_t size, const char *hex)
{
	uint8_t expected[14];

	assert_int_equal(size, from_hex(hex, expected));
	assert_memory_equal(frame, expected, size);
}

static void writes_match_the_known_good_frames(UNUSED void **state)
{
	static const struct {
		uint8_t device;
		uint16_t address, count, values[4];
		const char *hex;
	} cases[] = {
		{ 1, 0x0004, 1, { 0x0014 }, "8410 0004 0014 81E4" },
		{ 0, 0x0001, 1, { 0x0241 }, "8400 0001 0241 970E" },
		{ 1, 0x0002, 1, { 0x00C8 }, "8410 0002 00C8 53AE" },
		{ 63, 0x1408, 1, { 0x3FFF }, "87F0 1408 3FFF F28D" },
		{ 63, 0x1400, 1, { 0x0191 }, "87F0 1400 0191 39A3" },
		{ 63, 0x1401, 1, { 0xFFFF }, "87F0 1401 FFFF 5D41" },
		{ 63, 0x1401, 1, { 0x7FFF }, "87F0 1401 7FFF 2F94" },
		{ 1, 0x1002, 1, { 0x0005 }, "8410 1002 0005 FEE7" },
		{ 1, 0x1810, 4, { 0x3FFF, 0x6A89, 0x3F6A, 0x3F6A }, "8410 D810 3FFF 6A89 3F6A 3F6A 9BE4" },
	};
	uint8_t frame[14];

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct mc33775a_target target = { 1, cases[i].device, cases[i].address };

		assert_frame(frame, mc33775a_frame_write(frame, target, cases[i].values, cases[i].count), cases[i].hex);
	}
}

static void reads_and_the_nop_match_the_known_good_frames(UNUSED void **state)
{
	static const struct {
		struct mc33775a_read read;
		const char *hex;
	} cases[] = {
		{ { { 1, 1, 0x0001 }, 1, 1 }, "4410 0001 0400 4F24" },
		{ { { 1, 1, 0x0011 }, 3, 3 }, "4410 0011 0602 E288" },
		{ { { 1, 1, 0x183F }, 20, 4 }, "4410 183F 0713 15BB" },
		{ { { 1, 62, 0x1C4F }, 4, 4 }, "47E0 1C4F 0703 C75D" },
	};
	uint8_t frame[14];

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		assert_frame(frame, mc33775a_frame_read(frame, &cases[i].read), cases[i].hex);
	assert_frame(frame, mc33775a_frame_nop(frame, (struct mc33775a_target){ 1, 1 }), "0410 0000 0000 D325");
	assert_int_equal(mc33775a_crc(frame, from_hex("1FFF FFFF FFEE", frame)), 0x7EF4);
}

static const struct mc33775a_read four_results = { { 1, 1, 0x183F }, 4, 4 };
#define FOUR_RESULTS "C411 D83F 0032 5DDA 8000 FD77 AE8F"

static int parse(struct mc33775a_read read, const uint8_t *reply, int counter)
{
	uint16_t values[4] = { 0xAAAA };
	int r = mc33775a_reply_parse(&read, reply, &counter, values);

	assert_true(r == 0 || values[0] == 0xAAAA);
	return r;
}

static void known_good_replies_give_their_values_and_advance_the_counter(UNUSED void **state)
{
	uint8_t reply[14];
	uint16_t values[4];
	int counter = 0;

	from_hex("C410 0001 0241 E8C0", reply);
	assert_int_equal(mc33775a_reply_parse(&(struct mc33775a_read){ { 1, 1, 1 }, 1, 1 }, reply, &counter, values),
			 0);
	assert_int_equal(values[0], 0x0241);

	from_hex(FOUR_RESULTS, reply);
	assert_int_equal(mc33775a_reply_parse(&four_results, reply, &counter, values), 0);
	assert_memory_equal(values, ((uint16_t[]){ 0x0032, 0x5DDA, 0x8000, 0xFD77 }), sizeof(values));
	assert_int_equal(counter, 2);
}

static void reply_to_something_else_is_refused(UNUSED void **state)
{
	uint8_t reply[14] = { 0 };

	assert_int_equal(parse(four_results, reply, 0), -ETIMEDOUT);
	from_hex(FOUR_RESULTS, reply);
	assert_int_equal(parse(four_results, reply, 2), -EILSEQ);
	assert_int_equal(parse((struct mc33775a_read){ { 2, 1, 0x183F }, 4, 4 }, reply, 1), -EPROTO);
	assert_int_equal(parse((struct mc33775a_read){ { 1, 2, 0x183F }, 4, 4 }, reply, 1), -EPROTO);
	assert_int_equal(parse((struct mc33775a_read){ { 1, 1, 0x1840 }, 4, 4 }, reply, 1), -EPROTO);
	for (size_t bit = 0; bit < 8 * sizeof(reply); bit++) {
		reply[bit / 8] ^= BIT(bit % 8);
		assert_int_equal(parse(four_results, reply, 1), -EBADMSG);
		reply[bit / 8] ^= BIT(bit % 8);
	}

	from_hex("8410 D810 3FFF 6A89 3F6A 3F6A 9BE4", reply);
	assert_int_equal(parse((struct mc33775a_read){ { 1, 1, 0x1810 }, 4, 4 }, reply, 0), -EPROTO);
}

static const uint8_t *sealed(const char *hex)
{
	static uint8_t reply[14];
	size_t size = from_hex(hex, reply);
	uint16_t crc = mc33775a_crc(reply, size);

	reply[size] = (uint8_t)(crc >> 8);
	reply[size + 1] = (uint8_t)crc;
	return reply;
}

static void length_may_count_the_padding_or_not_and_an_access_error_is_told(UNUSED void **state)
{
	const struct mc33775a_read three = { { 1, 1, 0x0011 }, 3, 4 };

	assert_int_equal(parse(three, sealed("C410 C011 0001 0002 0003 0000"), 0), 0);
	assert_int_equal(parse(three, sealed("C410 8011 0001 0002 0003 0000"), 0), 0);
	assert_int_equal(parse(three, sealed("C410 4011 0001 0002 0000 0000"), 0), -EPROTO);
	assert_int_equal(parse(three, sealed("C410 FFFF 0011 0000 0000 0000"), 0), -EFAULT);
}

static void driver_puts_the_known_good_frames_on_the_wire(UNUSED void **state)
{
	static const char *const at_start[] = { "041000000000D325", "84100004001481E4", "840000010241970E",
						"8410000200C853AE" };
	static const char *const in_a_scan[] = { "87F01401FFFF5D41", "841010020005FEE7", "87F014017FFF2F94",
						 "4410183F071315BB", "47E01C4F0703C75D" };
	struct bench *bench = chain_start((struct chain){ 62, .module = EIGHT_THERMISTORS });

	for (size_t i = 0; i < ARRAY_SIZE(at_start); i++)
		assert_non_null(strstr(tap.sent, at_start[i]));

	tap_clear();
	bench->demand.balance[0] = 0x0005;
	scan_quietly(bench, 0);
	const char *rest = tap.sent;

	for (size_t i = 0; rest && i < ARRAY_SIZE(in_a_scan); i++)
		rest = strstr(rest, in_a_scan[i]);
	assert_non_null(rest);
	bench_free(bench);
}

int frame_tests(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(writes_match_the_known_good_frames),
		cmocka_unit_test(reads_and_the_nop_match_the_known_good_frames),
		cmocka_unit_test(known_good_replies_give_their_values_and_advance_the_counter),
		cmocka_unit_test(reply_to_something_else_is_refused),
		cmocka_unit_test(length_may_count_the_padding_or_not_and_an_access_error_is_told),
		cmocka_unit_test(driver_puts_the_known_good_frames_on_the_wire),
	};

	return cmocka_run_group_tests_name("mc33775a frames", tests, NULL, NULL);
}
