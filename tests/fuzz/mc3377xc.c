#include "afe/mc3377xc/frame.h"
#include "chip.h"

WRAPPED(mc3377xc_frame_check_answer);

static struct mc3377xc_frame repair(uint8_t *bytes)
{
	struct mc3377xc_frame frame;

	while (!mc3377xc_frame_decode(bytes, &frame))
		bytes[MC3377XC_FRAME_SIZE - 1]++;
	return frame;
}

const char *__wrap_mc3377xc_frame_check_answer(const uint8_t bytes[MC3377XC_FRAME_SIZE],
					       const struct mc3377xc_frame *request, int *counter, uint16_t *data)
{
	uint8_t *forged = tamper_forge(request ? request->address : 0, bytes, MC3377XC_FRAME_SIZE);

	if (forged)
		repair(forged);

	const char *failure = __real_mc3377xc_frame_check_answer(forged ? forged : bytes, request, counter, data);

	free(forged);
	return failure;
}

static void parse_frames(struct input *input)
{
	uint8_t *asked = input_bytes(input, MC3377XC_FRAME_SIZE), *bytes = input_bytes(input, MC3377XC_FRAME_SIZE);
	const struct mc3377xc_frame request = repair(asked), answer = repair(bytes);
	const int previous = (int)(input_byte(input) % 17) - 1;
	unsigned bit = input_byte(input) % (8 * MC3377XC_FRAME_SIZE);
	int counter = previous;
	uint16_t data;

	if (!__real_mc3377xc_frame_check_answer(bytes, &request, &counter, &data)) {
		REQUIRE(answer.response && answer.cid == request.cid && answer.address == request.address);
		REQUIRE(data == answer.data && counter != previous);
	}
	bytes[bit / 8] ^= BIT(bit % 8);
	REQUIRE(__real_mc3377xc_frame_check_answer(bytes, NULL, &counter, &data));
	free(asked);
	free(bytes);
}

#define TPL "bus: {type: tpl, device: /dev/spidev0.0, rx_device: /dev/spidev1.0, enable: {chip: a, line: 5}}"

static const struct chip_family family = {
	.links = {
		{ "afe: mc33772c, " TPL, 2, 6 },
		{ "afe: mc33772c, bus: {type: spi, device: /dev/spidev0.0}", 1, 3 },
		{ "afe: mc33771c, bus: {type: spi, device: /dev/spidev0.0}, reset: {chip: a, line: 6}", 1, 14 },
	},
	.temperature_pin = 3,
	.voltage_pin = 1,
	.input_pin = 2,
	.output_pin = 4,
	.switching = "none",
	.current = "{type: afe, module: 1, shunt_ohm: 0.001}",
	.parse_frames = parse_frames,
};

CHIP_TARGET(mc3377xc, family);
