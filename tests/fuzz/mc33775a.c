#include "afe/mc33775a/frame.h"
#include "chip.h"

WRAPPED(mc33775a_reply_parse);

static void repair(const struct mc33775a_read *read, uint8_t *reply)
{
	size_t size = FRAME_SIZE(read->per_frame);

	for (uint8_t *frame = reply; frame < reply + mc33775a_reply_size(read); frame += size) {
		uint16_t crc = mc33775a_crc(frame, size - sizeof(crc));

		frame[size - 2] = (uint8_t)(crc >> 8);
		frame[size - 1] = (uint8_t)crc;
	}
}

int __wrap_mc33775a_reply_parse(const struct mc33775a_read *read, const uint8_t *reply, int *counter, uint16_t *values)
{
	uint8_t *forged = tamper_forge(read->target.address, reply, mc33775a_reply_size(read));

	if (forged)
		repair(read, forged);

	int r = __real_mc33775a_reply_parse(read, forged ? forged : reply, counter, values);

	free(forged);
	return r;
}

static void parse_frames(struct input *input)
{
	struct mc33775a_read read = { .target = { .chain = 1 } };

	read.count = 1 + input_byte(input) % 32;
	read.per_frame = 1 + input_byte(input) % FRAME_MAX_WORDS;
	read.target.device = input_byte(input) % DEVICE_ALL;
	read.target.address = input_word(input) % 0x2000;

	size_t size = mc33775a_reply_size(&read), bit = input_word(input) % (8 * size);
	uint8_t *reply = input_bytes(input, size);
	uint16_t *values = calloc(read.count, sizeof(*values));
	int counter = COUNTER_UNKNOWN;

	repair(&read, reply);
	if (__real_mc33775a_reply_parse(&read, reply, &counter, values) == 0) {
		REQUIRE(values[0] == (reply[4] << 8 | reply[5]));
		/* The same reply once more is stale, unless the counter has come full circle. */
		REQUIRE(mc33775a_reply_frames(&read) % FRAME_COUNTER_PERIOD == 0 ||
			__real_mc33775a_reply_parse(&read, reply, &counter, values) < 0);
	}
	counter = COUNTER_UNKNOWN;
	reply[bit / 8] ^= BIT(bit % 8);
	REQUIRE(__real_mc33775a_reply_parse(&read, reply, &counter, values) < 0);
	free(values);
	free(reply);
}

static const struct chip_family family = {
	.links = {
		{ "afe: mc33775a, alert: {chip: a, line: 4},"
		  " bus: {type: tpl, device: /dev/spidev0.0, rx_device: /dev/spidev1.0, enable: {chip: a, line: 5}}", 2, 4 },
		{ "afe: mc33775a, bus: {type: spi, device: /dev/spidev0.0}", 1, 14 },
	},
	.temperature_pin = 0,
	.voltage_pin = 5,
	.input_pin = 2,
	.output_pin = 7,
	.switching = "none",
	.current = "{type: none}",
	.data_offset = 4,
	.parse_frames = parse_frames,
};

CHIP_TARGET(mc33775a, family);
