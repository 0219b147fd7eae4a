/* Known-good transactions at address 0x01. Those on register 0x00 are the data sheet's worked examples. */
#include <errno.h>

#include "afe/mp2797/frame.h"
#include "mp2797/fixture.h"

static void writes_match_the_known_good_frames(UNUSED void **state)
{
	static const struct {
		uint8_t reg;
		uint16_t value;
		uint8_t bytes[5];
	} cases[] = {
		{ 0x00, 0x007C, { 0x02, 0x00, 0x7C, 0x00, 0x72 } }, { 0xA3, 0x0104, { 0x02, 0xA3, 0x04, 0x01, 0x8A } },
		{ 0x99, 0x0001, { 0x02, 0x99, 0x01, 0x00, 0xAA } }, { 0x99, 0x0000, { 0x02, 0x99, 0x00, 0x00, 0xBF } },
		{ 0xA0, 0x0002, { 0x02, 0xA0, 0x02, 0x00, 0x4E } }, { 0x0F, 0x0001, { 0x02, 0x0F, 0x01, 0x00, 0x7E } },
		{ 0x05, 0x0008, { 0x02, 0x05, 0x08, 0x00, 0x44 } },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		for (unsigned variant = 0; variant < 4; variant++) {
			struct mp2797_framing framing = { 0x01, variant & 1, variant & 2 };
			uint8_t frame[FRAME_WRITE_SIZE];
			size_t size = mp2797_frame_write(&framing, cases[i].reg, cases[i].value, frame);

			assert_int_equal(size, framing.crc ? 5 : 4);
			assert_memory_equal(frame, cases[i].bytes, size);
		}
	}
}

static const struct reply {
	bool spi;
	uint8_t reg, n_words, bytes[5];
	uint16_t words[2];
} replies[] = {
	{ false, 0x00, 1, { 0x7C, 0x00, 0x36 }, { 0x007C } },
	{ false, 0xA3, 1, { 0x04, 0x01, 0x9B }, { 0x0104 } },
	{ false, 0x01, 1, { 0x01, 0x01, 0x73 }, { 0x0101 } },
	{ false, 0x6C, 1, { 0xB8, 0x5E, 0x17 }, { 24248 } },
	{ false, 0x6B, 1, { 0x33, 0xF3, 0x43 }, { (uint16_t)-3277 } },
	{ false, 0x6C, 2, { 0xB8, 0x5E, 0x33, 0xF3, 0x2D }, { 24248, (uint16_t)-3277 } },
	{ true, 0x00, 1, { 0x7C, 0x00, 0x64 }, { 0x007C } },
	{ true, 0xA3, 1, { 0x04, 0x01, 0x9C }, { 0x0104 } },
	{ true, 0x6C, 1, { 0xB8, 0x5E, 0x7F }, { 24248 } },
	{ true, 0x6C, 2, { 0xB8, 0x5E, 0x33, 0xF3, 0x70 }, { 24248, (uint16_t)-3277 } },
};

static void known_good_replies_parse_with_and_without_crc(UNUSED void **state)
{
	uint8_t header[FRAME_SPI_HEADER];

	for (const struct reply *reply = replies; reply < replies + ARRAY_SIZE(replies); reply++) {
		for (int crc = 0; crc <= 1; crc++) {
			struct mp2797_framing framing = { 0x01, reply->spi, crc };
			uint16_t words[2] = { 0 };

			assert_int_equal(mp2797_reply_size(&framing, reply->n_words), 2 * reply->n_words + crc);
			assert_int_equal(mp2797_reply_parse(&framing, reply->reg, reply->bytes, reply->n_words, words),
					 0);
			assert_memory_equal(words, reply->words, sizeof(words));
		}
	}
	mp2797_frame_spi_read(&(struct mp2797_framing){ 0x01, true, true }, 0x6C, header);
	assert_memory_equal(header, "\x03\x6C", 2);
}

static void reply_with_a_flipped_bit_or_for_another_register_is_refused(UNUSED void **state)
{
	for (const struct reply *reply = replies; reply < replies + ARRAY_SIZE(replies); reply++) {
		struct mp2797_framing framing = { 0x01, reply->spi, true };
		uint16_t words[2] = { 0 };

		for (unsigned bit = 0; bit < 8 * (2U * reply->n_words + 1); bit++) {
			struct reply spoilt = *reply;

			spoilt.bytes[bit / 8] ^= BIT(bit % 8);
			assert_int_equal(mp2797_reply_parse(&framing, reply->reg, spoilt.bytes, reply->n_words, words),
					 -EBADMSG);
		}
		assert_int_equal(mp2797_reply_parse(&framing, reply->reg + 1, reply->bytes, reply->n_words, words),
				 -EBADMSG);
		assert_int_equal(words[0], 0);
	}
}

static void single_word_followed_by_junk_never_passes_as_a_burst(UNUSED void **state)
{
	uint16_t words[2];

	for (unsigned junk = 0; junk < 256; junk++)
		assert_int_equal(mp2797_reply_parse(&(struct mp2797_framing){ 0x01, false, true }, 0x6C,
						    (const uint8_t[]){ 0xB8, 0x5E, 0x17, 0xFF, (uint8_t)junk }, 2,
						    words),
				 -EBADMSG);
}

int run_frame_tests(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(writes_match_the_known_good_frames),
		cmocka_unit_test(known_good_replies_parse_with_and_without_crc),
		cmocka_unit_test(reply_with_a_flipped_bit_or_for_another_register_is_refused),
		cmocka_unit_test(single_word_followed_by_junk_never_passes_as_a_burst),
	};

	return cmocka_run_group_tests_name("frames", tests, NULL, NULL);
}
