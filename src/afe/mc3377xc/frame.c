#include "afe/mc3377xc/frame.h"

#include <string.h>

#define RESPONSE BIT(7)
#define ADDRESS GENMASK(6, 0)
#define CID GENMASK(5, 0)
#define COUNTER GENMASK(7, 4)
#define COMMAND GENMASK(1, 0)
#define COUNTER_MODULUS 16

/* The data sheet feeds 0xFF in ahead of the message, which comes to this preset. */
#define CRC_PRESET 0x42

const char mc3377xc_no_answer[] = "does not answer";

static uint8_t crc8(const uint8_t *bytes)
{
	/* What each nibble leaves when divided by the polynomial 0x2F. */
	static const uint8_t remainders[16] = { 0x00, 0x2f, 0x5e, 0x71, 0xbc, 0x93, 0xe2, 0xcd,
						0x57, 0x78, 0x09, 0x26, 0xeb, 0xc4, 0xb5, 0x9a };
	uint8_t crc = CRC_PRESET;

	for (size_t i = 0; i < MC3377XC_FRAME_SIZE - 1; i++) {
		crc ^= bytes[i];
		crc = (uint8_t)(crc << 4) ^ remainders[crc >> 4];
		crc = (uint8_t)(crc << 4) ^ remainders[crc >> 4];
	}
	return crc;
}

void mc3377xc_frame_encode(const struct mc3377xc_frame *frame, uint8_t bytes[MC3377XC_FRAME_SIZE])
{
	bytes[0] = (uint8_t)(frame->data >> 8);
	bytes[1] = (uint8_t)frame->data;
	bytes[2] = (uint8_t)((frame->response ? RESPONSE : 0) | FIELD_PREP(ADDRESS, frame->address));
	bytes[3] = (uint8_t)FIELD_PREP(CID, frame->cid);
	bytes[4] = (uint8_t)(FIELD_PREP(COUNTER, frame->counter) | FIELD_PREP(COMMAND, frame->command));
	bytes[5] = crc8(bytes);
}

bool mc3377xc_frame_decode(const uint8_t bytes[MC3377XC_FRAME_SIZE], struct mc3377xc_frame *ret)
{
	if (bytes[5] != crc8(bytes))
		return false;

	*ret = (struct mc3377xc_frame){
		.data = (uint16_t)(bytes[0] << 8 | bytes[1]),
		.response = bytes[2] & RESPONSE,
		.address = FIELD_GET(ADDRESS, bytes[2]),
		.cid = FIELD_GET(CID, bytes[3]),
		.counter = FIELD_GET(COUNTER, bytes[4]),
		.command = FIELD_GET(COMMAND, bytes[4]),
	};
	return true;
}

static bool is_idle_line(const uint8_t *bytes)
{
	return (bytes[0] == 0 || bytes[0] == UINT8_MAX) && memcmp(bytes, bytes + 1, MC3377XC_FRAME_SIZE - 1) == 0;
}

const char *mc3377xc_frame_check_answer(const uint8_t bytes[MC3377XC_FRAME_SIZE], const struct mc3377xc_frame *request,
					int *counter, uint16_t *data)
{
	struct mc3377xc_frame answer;
	int previous = *counter;

	*counter = MC3377XC_COUNTER_UNKNOWN;
	if (!mc3377xc_frame_decode(bytes, &answer))
		return is_idle_line(bytes) ? mc3377xc_no_answer : "sent a frame with a bad CRC";

	/* The null answer has a good CRC, and would read as 0 V. */
	if (request && !answer.response)
		return "gives empty answers, as after a reset";
	if (request && (answer.cid != request->cid || answer.address != request->address ||
			(request->command == FRAME_READ && answer.command != FRAME_READ)))
		return "sent the answer to another request";

	*counter = answer.counter;
	if (previous != MC3377XC_COUNTER_UNKNOWN && answer.counter != (previous + 1) % COUNTER_MODULUS)
		return "repeated or skipped a message";

	*data = answer.data;
	return NULL;
}
