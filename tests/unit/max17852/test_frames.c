/* Messages whose bytes are known from the data sheet, from captures and from other drivers' checksum routines. */
#include <errno.h>

#include "afe/max17852/frame.h"
#include "max17852/fixture.h"

#define BYTES(...) (const uint8_t[]){ __VA_ARGS__ }, sizeof((const uint8_t[]){ __VA_ARGS__ })

static void expect_packet(struct max17852_op op, const uint8_t *expected, size_t size)
{
	uint8_t packet[LONGEST_PACKET];

	assert_int_equal(max17852_packet_build(&op, 0, packet), size);
	assert_memory_equal(packet, expected, size);
}

static void requests_match_the_known_bytes(UNUSED void **state)
{
	expect_packet((struct max17852_op){ OP_HELLO_ALL }, BYTES(0x57, 0x00, 0x00));
	expect_packet((struct max17852_op){ OP_DOWN_HOST }, BYTES(0x09, 0x00, 0x00));
	expect_packet((struct max17852_op){ OP_WRITE_ALL, 0, 0x12, 2, 0xB2B1 }, BYTES(0x02, 0x12, 0xB1, 0xB2, 0xC4, 0));
	expect_packet((struct max17852_op){ OP_WRITE_ALL, 0, 0x14, 2, 0x0100 }, BYTES(0x02, 0x14, 0x00, 0x01, 0x10, 0));
	expect_packet((struct max17852_op){ OP_WRITE_ALL, 0, 0x14, 2, 0x0300 }, BYTES(0x02, 0x14, 0x00, 0x03, 0x6C, 0));
	expect_packet((struct max17852_op){ OP_WRITE_ALL, 0, 0x02, 2, 0 }, BYTES(0x02, 0x02, 0x00, 0x00, 0x92, 0));
	expect_packet((struct max17852_op){ OP_WRITE_ALL, 0, 0x66, 2, 0x1009 }, BYTES(0x02, 0x66, 0x09, 0x10, 0x0D, 0));
	expect_packet((struct max17852_op){ OP_WRITE_DEVICE, 1, 0x6F, 1, 0x8005 },
		      BYTES(0x0C, 0x6F, 0x05, 0x80, 0x6E, 0));
	expect_packet((struct max17852_op){ OP_READ_ALL, 0, 0x12, 2 },
		      BYTES(0x03, 0x12, 0, 0xCB, 0, 0xC2, 0xD3, 0xC2, 0xD3));
	expect_packet((struct max17852_op){ OP_READ_ALL, 0, 0x66, 2 },
		      BYTES(0x03, 0x66, 0, 0x43, 0, 0xC2, 0xD3, 0xC2, 0xD3));
	expect_packet((struct max17852_op){ OP_READ_ALL, 0, 0x47, 2 },
		      BYTES(0x03, 0x47, 0, 0x6F, 0, 0xC2, 0xD3, 0xC2, 0xD3));
	expect_packet((struct max17852_op){ OP_READ_DEVICE, 1, 0x00, 1 },
		      BYTES(0x0D, 0x00, 0x00, 0xEE, 0x00, 0xC2, 0xD3));
	expect_packet((struct max17852_op){ OP_READ_BLOCK, 1, 0x47, 2 },
		      BYTES(0x16, 0x01, 0x47, 0x00, 0xD2, 0x00, 0xC2, 0xD3, 0xC2, 0xD3));
	expect_packet((struct max17852_op){ OP_ALERT_PACKET }, BYTES(0x21, 0, 0, 0, 0, 0, 0, 0x22));
}

/* The reply must also fail with any one bit wrong, with another seed, and cut short. */
static void expect_reply(struct max17852_op op, unsigned first, unsigned last, const uint8_t *bytes, size_t size)
{
	struct max17852_reply reply;
	uint8_t spoilt[LONGEST_PACKET];

	assert_int_equal(max17852_packet_parse(&op, 0, bytes, size, &reply), 0);
	if (reply.n_words > 0) {
		assert_int_equal(reply.words[0], first);
		assert_int_equal(reply.words[reply.n_words - 1], last);
	}
	assert_int_equal(max17852_packet_parse(&op, 1, bytes, size, &reply), -EBADMSG);
	assert_int_equal(max17852_packet_parse(&op, 0, bytes, size - 1, &reply), -EBADMSG);
	for (size_t bit = 0; bit < 8 * size; bit++) {
		memcpy(spoilt, bytes, size);
		spoilt[bit / 8] ^= BIT(bit % 8);
		assert_int_equal(max17852_packet_parse(&op, 0, spoilt, size, &reply), -EBADMSG);
	}
}

static void known_replies_are_read_and_spoilt_ones_refused(UNUSED void **state)
{
	expect_reply((struct max17852_op){ OP_READ_ALL, 0, 0x12, 2 }, 0xB2B1, 0xB2B1,
		     BYTES(0x03, 0x12, 0xB1, 0xB2, 0xB1, 0xB2, 0x00, 0x67, 0x02));
	expect_reply((struct max17852_op){ OP_READ_DEVICE, 1, 0x00, 1 }, 0x8527, 0x8527,
		     BYTES(0x0D, 0x00, 0x27, 0x85, 0x00, 0x0C, 0x01));
	expect_reply((struct max17852_op){ OP_READ_ALL, 0, 0x47, 2 }, 0xCCCC, 0xB850,
		     BYTES(0x03, 0x47, 0xCC, 0xCC, 0x50, 0xB8, 0x00, 0xB8, 0x02));
	expect_reply((struct max17852_op){ OP_READ_BLOCK, 1, 0x47, 2 }, 0xCCCC, 0xD1EC,
		     BYTES(0x16, 0x01, 0x47, 0xCC, 0xCC, 0xEC, 0xD1, 0x00, 0x77, 0x01));
	expect_reply((struct max17852_op){ OP_WRITE_DEVICE, 1, 0x6F, 1, 0x8005 }, 0, 0,
		     BYTES(0x0C, 0x6F, 0x05, 0x80, 0x6E, 0x01));
}

static void read_that_nobody_answered_or_that_a_device_found_spoilt_is_refused(UNUSED void **state)
{
	const struct max17852_op op = { OP_READ_DEVICE, 1, 0x00, 1 };
	uint8_t flagged[] = { 0x0D, 0x00, 0x27, 0x85, 0x80, 0, 0x01 };
	struct max17852_reply reply;

	assert_int_equal(max17852_packet_parse(&op, 0, BYTES(0x0D, 0x00, 0x00, 0xEE, 0x00, 0xC2, 0xD3), &reply),
			 -EBADMSG);
	flagged[5] = max17852_pec(flagged, 5);
	assert_int_equal(max17852_packet_parse(&op, 0, flagged, sizeof(flagged), &reply), -EBADMSG);
}

static int decode_all(struct max17852_decoder *decoder, const uint8_t *characters, size_t size)
{
	int r = 0;

	for (size_t i = 0; i < size && r == 0; i++)
		r = max17852_decode(decoder, characters[i]);
	return r;
}

static void characters_are_manchester_coded_between_preamble_and_stop(UNUSED void **state)
{
	struct max17852_decoder decoder = { 0 };
	uint8_t characters[8];

	assert_int_equal(max17852_encode(BYTES(0x57, 0x00, 0x00), characters), 8);
	assert_memory_equal(characters, "\x15\x95\x99\xAA\xAA\xAA\xAA\x54", 8);
	assert_int_equal(decode_all(&decoder, BYTES(0x54, 0x15, 0x15, 0x95, 0x99, 0xAA, 0xAA, 0xA6, 0xAA, 0x54)), 3);
	assert_memory_equal(decoder.packet, "\x57\x00\x02", 3);

	assert_int_equal(decode_all(&decoder, BYTES(0x15, 0x95, 0x00, 0x54)), -EBADMSG);
	assert_int_equal(decode_all(&decoder, BYTES(0x15, 0x95, 0x54)), -EBADMSG);

	uint8_t endless[400] = { 0x15 };

	memset(endless + 1, 0xAA, sizeof(endless) - 1);
	assert_int_equal(decode_all(&decoder, endless, sizeof(endless)), -EBADMSG);
}

static void spi_frames_match_the_known_bytes(UNUSED void **state)
{
	static const struct {
		struct max17852_op op;
		uint8_t mosi[4], miso[4];
	} cases[] = {
		{ { OP_READ_DEVICE, 0, 0x00 }, { 0x80, 0x60, 0x00, 0x08 }, { 0x0B, 0xF8, 0x52, 0x7D } },
		{ { OP_WRITE_DEVICE, 0, 0x02 }, { 0x01, 0x60, 0x00, 0x00 }, { 0x0B, 0x02, 0x00, 0x00 } },
		{ { OP_WRITE_DEVICE, 0, 0x15, 1, 0x4004 }, { 0x0A, 0xD4, 0x00, 0x44 }, { 0x00, 0x15, 0x40, 0x04 } },
		{ { OP_WRITE_DEVICE, 0, 0x66, 1, 0x0001 }, { 0x33, 0x70, 0x00, 0x13 }, { 0x00, 0x66, 0x00, 0x01 } },
	};
	uint8_t frame[4];
	uint16_t value;
	bool rejected;

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		max17852_spi_build(&cases[i].op, frame);
		assert_memory_equal(frame, cases[i].mosi, 4);
		assert_int_equal(max17852_spi_parse(&cases[i].op, cases[i].miso, &value, &rejected), 0);
		assert_false(rejected);
		assert_true(i > 0 || value == 0x8527);
		assert_int_equal(max17852_spi_parse(&cases[i].op, (uint8_t[4]){ 0 }, &value, &rejected), -EBADMSG);
		for (unsigned bit = 0; bit < 32; bit++) {
			memcpy(frame, cases[i].miso, 4);
			frame[bit / 8] ^= BIT(bit % 8);
			assert_int_equal(max17852_spi_parse(&cases[i].op, frame, &value, &rejected), -EBADMSG);
		}
	}
}

int frame_tests(void)
{
	const struct CMUnitTest tests[] = {
		TEST(requests_match_the_known_bytes),
		TEST(known_replies_are_read_and_spoilt_ones_refused),
		TEST(read_that_nobody_answered_or_that_a_device_found_spoilt_is_refused),
		TEST(characters_are_manchester_coded_between_preamble_and_stop),
		TEST(spi_frames_match_the_known_bytes),
	};

	return cmocka_run_group_tests_name("frames", tests, NULL, NULL);
}
