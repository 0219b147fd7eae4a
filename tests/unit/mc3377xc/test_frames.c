/* Frames from the data sheet's CRC examples, and as NXP's open driver builds them. */
#include <stdlib.h>

#include "afe/mc3377xc/frame.h"
#include "mc3377xc/fixture.h"

static void from_hex(const char *hex, uint8_t *bytes)
{
	unsigned long long value = strtoull(hex, NULL, 16);

	for (int i = 0; i < 6; i++)
		bytes[i] = (uint8_t)(value >> (40 - 8 * i));
}

static void known_good_frames_are_built_and_read_back(UNUSED void **state)
{
	/* Data, response, address, CID, counter, command. */
	static const struct {
		const char *hex;
		struct mc3377xc_frame frame;
	} cases[] = {
		{ "01010801303C", { 0x0101, false, 0x08, 1, 3, 0 } },
		{ "0A0A010A9184", { 0x0a0a, false, 0x01, 10, 9, 1 } },
		{ "01C40F021226", { 0x01c4, false, 0x0f, 2, 1, 2 } },
		{ "7257010573C7", { 0x7257, false, 0x01, 5, 7, 3 } },
		{ "110189013026", { 0x1101, true, 0x09, 1, 3, 0 } },
		{ "20028905907A", { 0x2002, true, 0x09, 5, 9, 0 } },
		{ "FF04890672A6", { 0xff04, true, 0x09, 6, 7, 2 } },
		{ "0010030102B3", { 0x0010, false, 0x03, 1, 0, 2 } },
		{ "001003000375", { 0x0010, false, 0x03, 0, 0, 3 } },
		{ "0001010001F4", { 0x0001, false, 0x01, 0, 0, 1 } },
		{ "000101000285", { 0x0001, false, 0x01, 0, 0, 2 } },
		{ "010101000228", { 0x0101, false, 0x01, 0, 0, 2 } },
		{ "004301000237", { 0x0043, false, 0x01, 0, 0, 2 } },
		{ "000000010089", { 0x0000, false, 0x00, 1, 0, 0 } },
		{ "0C3F06010239", { 0x0c3f, false, 0x06, 1, 0, 2 } },
		{ "0C3F060003FF", { 0x0c3f, false, 0x06, 0, 0, 3 } },
		{ "0001400101E2", { 0x0001, false, 0x40, 1, 0, 1 } },
		{ "00103B0101BD", { 0x0010, false, 0x3b, 1, 0, 1 } },
		{ "02010C01025F", { 0x0201, false, 0x0c, 1, 0, 2 } },
		{ "0001020003B8", { 0x0001, false, 0x02, 0, 0, 3 } },
		{ "000000000060", { 0x0000, false, 0x00, 0, 0, 0 } },
		{ "DEB8C00131A5", { 0xdeb8, true, 0x40, 1, 3, 1 } },
	};
	uint8_t expected[6], built[6];
	struct mc3377xc_frame read;

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		from_hex(cases[i].hex, expected);
		mc3377xc_frame_encode(&cases[i].frame, built);
		if (memcmp(built, expected, 6) != 0 || !mc3377xc_frame_decode(expected, &read))
			fail_msg("%s is built or read wrongly", cases[i].hex);
		mc3377xc_frame_encode(&read, built);
		assert_memory_equal(built, expected, 6);
	}

	/* This example has reserved bits set, so it can only be read. */
	from_hex("5103890A1507", expected);
	assert_true(mc3377xc_frame_decode(expected, &read));
	assert_true(read.data == 0x5103 && read.cid == 10 && read.counter == 1 && read.command == 1);
}

static void an_answer_must_match_its_request_and_follow_the_last(UNUSED void **state)
{
	static const struct {
		const char *hex;
		uint8_t address, cid;
		int counter;
		const char *complaint;
	} cases[] = {
		{ "DEB8C00131A5", 0x40, 1, 2, NULL },
		{ "DEB8C00131A5", 0x40, 1, MC3377XC_COUNTER_UNKNOWN, NULL },
		{ "DEB8C00131A5", 0x40, 1, 3, "repeated" },
		{ "DEB8C00131A5", 0x40, 1, 1, "skipped" },
		{ "DEB8C00131A5", 0x3f, 1, 2, "another request" },
		{ "DEB8C00131A5", 0x40, 2, 2, "another request" },
		{ "110189013026", 0x09, 1, 2, "another request" },
		{ "DEB9C00131A5", 0x40, 1, 2, "CRC" },
		{ "000000000060", 0x00, 0, 15, "empty" },
		{ "000000000000", 0x40, 1, 2, "does not answer" },
		{ "FFFFFFFFFFFF", 0x40, 1, 2, "does not answer" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct mc3377xc_frame request = { .address = cases[i].address, .cid = cases[i].cid, .command = 1 };
		int counter = cases[i].counter;
		uint16_t data = 0;
		uint8_t bytes[6];

		from_hex(cases[i].hex, bytes);
		const char *complaint = mc3377xc_frame_check_answer(bytes, &request, &counter, &data);

		if (cases[i].complaint)
			assert_contains(complaint, cases[i].complaint);
		else
			assert_true(!complaint && counter == 3);
		assert_int_equal(data, cases[i].complaint ? 0 : 0xdeb8);
	}
}

int run_frame_tests(void)
{
	const struct CMUnitTest tests[] = {
		TEST(known_good_frames_are_built_and_read_back),
		TEST(an_answer_must_match_its_request_and_follow_the_last),
	};

	return cmocka_run_group_tests_name("frames", tests, NULL, NULL);
}
