#include "afe/max17852/frame.h"
#include "chip.h"

/* The two 3-bit CRCs of an SPI answer are the low bits of its first and last byte. */
#define CRC3_MASK 7U

WRAPPED(max17852_packet_parse);
WRAPPED(max17852_spi_parse);

/* All but an alert packet end with the alive counter, which the PEC does not cover. */
static size_t covered_size(const struct max17852_op *op, size_t size)
{
	return size - MIN(size, op->kind == OP_ALERT_PACKET ? 0U : 1U);
}

static void repair(const struct max17852_op *op, uint8_t *packet, size_t size)
{
	size = covered_size(op, size);
	if (size > 0)
		packet[size - 1] = max17852_pec(packet, size - 1);
}

int __wrap_max17852_packet_parse(const struct max17852_op *op, uint8_t alive, const uint8_t *packet, size_t size,
				 struct max17852_reply *reply)
{
	uint8_t *forged = tamper_forge(op->address, packet, size);

	if (forged)
		repair(op, forged, size);

	int r = __real_max17852_packet_parse(op, alive, forged ? forged : packet, size, reply);

	free(forged);
	return r;
}

static int parse_repaired_spi(const struct max17852_op *op, uint8_t *frame, uint16_t *value, bool *rejected)
{
	int r = __real_max17852_spi_parse(op, frame, value, rejected);

	for (unsigned crcs = 0; r < 0 && crcs < BIT(6); crcs++) {
		frame[0] = (uint8_t)((frame[0] & ~CRC3_MASK) | crcs >> 3);
		frame[3] = (uint8_t)((frame[3] & ~CRC3_MASK) | (crcs & CRC3_MASK));
		r = __real_max17852_spi_parse(op, frame, value, rejected);
	}
	return r;
}

int __wrap_max17852_spi_parse(const struct max17852_op *op, const uint8_t frame[SPI_FRAME_SIZE], uint16_t *value,
			      bool *rejected)
{
	uint8_t *forged = tamper_forge(op->address, frame, SPI_FRAME_SIZE);
	int r = forged ? parse_repaired_spi(op, forged, value, rejected)
		       : __real_max17852_spi_parse(op, frame, value, rejected);

	free(forged);
	return r;
}

static void parse_packet(const struct max17852_op *op, struct input *input)
{
	size_t size = input_byte(input) % (LONGEST_PACKET + 1), bit = input_word(input);
	uint8_t *packet = input_bytes(input, size), characters[2 * LONGEST_PACKET + 2];
	struct max17852_decoder decoder = { .open = false };
	struct max17852_reply reply;
	int r = 0;

	repair(op, packet, size);
	/* Whatever came before it on the line, a whole packet is read as it was sent. */
	while (input->left > 0)
		REQUIRE(max17852_decode(&decoder, (uint8_t)input_byte(input)) <= LONGEST_PACKET);
	for (size_t i = 0, n = max17852_encode(packet, size, characters); i < n; i++)
		r = max17852_decode(&decoder, characters[i]);
	REQUIRE(r == (int)size && memcmp(decoder.packet, packet, size) == 0);

	if (__real_max17852_packet_parse(op, 0, packet, size, &reply) == 0) {
		bit %= 8 * covered_size(op, size);
		packet[bit / 8] ^= BIT(bit % 8);
		REQUIRE(reply.n_words <= MAX_DEVICES && __real_max17852_packet_parse(op, 0, packet, size, &reply) < 0);
	}
	free(packet);
}

static void parse_frames(struct input *input)
{
	struct max17852_op op = { .kind = input_byte(input) % (OP_ALERT_PACKET + 1) };
	uint16_t value;
	bool rejected;

	op.device = input_byte(input) % MAX_DEVICES;
	op.address = (uint8_t)input_byte(input);
	op.count = input_byte(input) % MAX_DEVICES;
	op.value = input_word(input);

	uint8_t *frame = input_bytes(input, SPI_FRAME_SIZE);

	if (parse_repaired_spi(&op, frame, &value, &rejected) == 0) {
		frame[2] ^= BIT(op.count % 8);
		REQUIRE(__real_max17852_spi_parse(&op, frame, &value, &rejected) < 0);
	}
	free(frame);
	parse_packet(&op, input);
}

static const struct chip_family family = {
	.links = {
		{ "afe: max17852, bus: {type: uart, device: /dev/ttyUSB0}", 2, 4 },
		{ "afe: max17852, bus: {type: uart, device: /dev/ttyUSB0, down_device: /dev/ttyUSB1},"
		  " shutdown: {chip: a, line: 5}", 2, 3 },
		{ "afe: max17852, bus: {type: spi, device: /dev/spidev0.0}", 1, 14 },
		{ "afe: max17852, bus: {type: max17841, device: /dev/spidev0.0, loopback: internal}", 2, 3 },
	},
	.temperature_pin = 0,
	.voltage_pin = 1,
	.input_pin = 2,
	.output_pin = 3,
	.switching = "none",
	.current = "{type: afe, module: 1, shunt_ohm: 0.001}",
	.data_offset = 2,
	.parse_frames = parse_frames,
};

CHIP_TARGET(max17852, family);
