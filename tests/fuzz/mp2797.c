#include "afe/mp2797/frame.h"
#include "chip.h"

WRAPPED(mp2797_reply_parse);

/* Tries every CRC, so that this file need not know the sum. */
static int parse_repaired(const struct mp2797_framing *framing, uint8_t reg, uint8_t *reply, size_t n_words,
			  uint16_t *words)
{
	int r = __real_mp2797_reply_parse(framing, reg, reply, n_words, words);

	for (int i = 0; r < 0 && i < UINT8_MAX; i++) {
		reply[mp2797_reply_size(framing, n_words) - 1]++;
		r = __real_mp2797_reply_parse(framing, reg, reply, n_words, words);
	}
	return r;
}

int __wrap_mp2797_reply_parse(const struct mp2797_framing *framing, uint8_t reg, const uint8_t *reply, size_t n_words,
			      uint16_t *words)
{
	uint8_t *forged = tamper_forge(reg, reply, mp2797_reply_size(framing, n_words));
	int r = forged ? parse_repaired(framing, reg, forged, n_words, words)
		       : __real_mp2797_reply_parse(framing, reg, reply, n_words, words);

	free(forged);
	return r;
}

static void parse_frames(struct input *input)
{
	unsigned flags = input_byte(input);
	const struct mp2797_framing framing = { input_byte(input) & 0x7f, flags & 1, flags & 2 };
	uint8_t reg = (uint8_t)input_byte(input);
	size_t n_words = 1 + input_byte(input) % FRAME_MAX_WORDS, size = mp2797_reply_size(&framing, n_words);
	size_t bit = input_word(input) % (8 * size);
	uint8_t *reply = input_bytes(input, size);
	uint16_t *words = calloc(n_words, sizeof(*words));

	if (parse_repaired(&framing, reg, reply, n_words, words) == 0) {
		REQUIRE(words[n_words - 1] == (reply[2 * n_words - 2] | reply[2 * n_words - 1] << 8));
		reply[bit / 8] ^= BIT(bit % 8);
		REQUIRE(!framing.crc || __real_mp2797_reply_parse(&framing, reg, reply, n_words, words) < 0);
	}
	free(words);
	free(reply);
}

#define QUICK "options: {short_check_ms: 0, soft_start: false}"

static const struct chip_family family = {
	.links = {
		{ "afe: mp2797, bus: {type: i2c, device: /dev/i2c-1}, " QUICK, 1, 16 },
		{ "afe: mp2797, bus: {type: i2c, device: /dev/i2c-1, crc: false}, shutdown: {chip: a, line: 5}", 1, 7 },
		{ "afe: mp2797, bus: {type: spi, device: /dev/spidev0.0}, " QUICK, 1, 7 },
	},
	.temperature_pin = 3,
	.voltage_pin = 1,
	.input_pin = 2,
	.output_pin = 4,
	.switching = "afe-fets",
	.current = "{type: afe, shunt_ohm: 0.001}",
	.parse_frames = parse_frames,
};

CHIP_TARGET(mp2797, family);
