#include "afe/mc33775a/frame.h"

#include <errno.h>

enum command { COMMAND_NOP, COMMAND_READ, COMMAND_WRITE, COMMAND_RESPONSE };

#define HEAD_CMD GENMASK(15, 14)
#define HEAD_CADD GENMASK(12, 10)
#define HEAD_DEVADD GENMASK(9, 4)
#define HEAD_MSGCNT GENMASK(3, 0)
#define DATA_DATLEN GENMASK(15, 14)
#define DATA_REGADD GENMASK(13, 0)
#define READ_PAD BIT(10)
#define READ_RESPLEN GENMASK(9, 8)
#define READ_NUMREG GENMASK(7, 0)
#define ACCESS_ERROR 0x3FFF
#define HEAD_WORDS 2

#define CRC_POLYNOMIAL 0x3D65
#define CRC_SHIFT(crc) ((((crc) << 1) ^ (((crc) >> 15) * CRC_POLYNOMIAL)) & 0xFFFF)
#define CRC_NIBBLE(n) CRC_SHIFT(CRC_SHIFT(CRC_SHIFT(CRC_SHIFT((n) << 12))))
#define CRC_ROW(n) CRC_NIBBLE(n), CRC_NIBBLE((n) + 1), CRC_NIBBLE((n) + 2), CRC_NIBBLE((n) + 3)

uint16_t mc33775a_crc(const uint8_t *data, size_t size)
{
	static const uint16_t table[16] = { CRC_ROW(0), CRC_ROW(4), CRC_ROW(8), CRC_ROW(12) };
	uint16_t crc = 0;

	for (size_t i = 0; i < size; i++) {
		crc = (uint16_t)(crc << 4) ^ table[(crc >> 12) ^ (data[i] >> 4)];
		crc = (uint16_t)(crc << 4) ^ table[(crc >> 12) ^ (data[i] & 0xF)];
	}
	return crc;
}

static void put_word(uint8_t *frame, size_t index, unsigned word)
{
	frame[2 * index] = (uint8_t)(word >> 8);
	frame[2 * index + 1] = (uint8_t)word;
}

static uint16_t get_word(const uint8_t *frame, size_t index)
{
	return (uint16_t)(frame[2 * index] << 8 | frame[2 * index + 1]);
}

static unsigned head(enum command command, struct mc33775a_target target)
{
	return FIELD_PREP(HEAD_CMD, command) | FIELD_PREP(HEAD_CADD, target.chain) |
	       FIELD_PREP(HEAD_DEVADD, target.device);
}

static size_t build(uint8_t *frame, enum command command, struct mc33775a_target target, const uint16_t *words,
		    size_t count)
{
	put_word(frame, 0, head(command, target));
	put_word(frame, 1, FIELD_PREP(DATA_DATLEN, count - 1) | FIELD_PREP(DATA_REGADD, target.address));
	for (size_t i = 0; i < count; i++)
		put_word(frame, HEAD_WORDS + i, words[i]);
	put_word(frame, HEAD_WORDS + count, mc33775a_crc(frame, 2 * (HEAD_WORDS + count)));
	return FRAME_SIZE(count);
}

size_t mc33775a_frame_nop(uint8_t *frame, struct mc33775a_target target)
{
	target.address = 0;
	return build(frame, COMMAND_NOP, target, &(uint16_t){ 0 }, 1);
}

size_t mc33775a_frame_write(uint8_t *frame, struct mc33775a_target target, const uint16_t *values, size_t count)
{
	return build(frame, COMMAND_WRITE, target, values, count);
}

size_t mc33775a_frame_read(uint8_t *frame, const struct mc33775a_read *read)
{
	unsigned word =
		READ_PAD | FIELD_PREP(READ_RESPLEN, read->per_frame - 1) | FIELD_PREP(READ_NUMREG, read->count - 1);

	return build(frame, COMMAND_READ, read->target, &(uint16_t){ (uint16_t)word }, 1);
}

size_t mc33775a_reply_frames(const struct mc33775a_read *read)
{
	return ((size_t)read->count + read->per_frame - 1) / read->per_frame;
}

size_t mc33775a_reply_size(const struct mc33775a_read *read)
{
	return mc33775a_reply_frames(read) * FRAME_SIZE(read->per_frame);
}

static bool is_idle(const uint8_t *frame, size_t size)
{
	for (size_t i = 1; i < size; i++)
		if (frame[i] != frame[0])
			return false;
	return frame[0] == 0x00 || frame[0] == 0xFF;
}

/* Whether the addressed device sent this frame. Zeros pass the CRC, so the head has to be looked at too. */
static int check_sender(const struct mc33775a_read *read, const uint8_t *frame)
{
	size_t size = FRAME_SIZE(read->per_frame);

	if (is_idle(frame, size))
		return -ETIMEDOUT;
	if (mc33775a_crc(frame, size) != 0)
		return -EBADMSG;
	return (get_word(frame, 0) & ~HEAD_MSGCNT) == head(COMMAND_RESPONSE, read->target) ? 0 : -EPROTO;
}

static int check_frame(const struct mc33775a_read *read, const uint8_t *frame, size_t offset, int *counter)
{
	int expected = *counter, r = check_sender(read, frame);

	if (r < 0) {
		/* A spoilt frame was sent all the same, and has used up its number. */
		bool lost = r == -ETIMEDOUT || expected == COUNTER_UNKNOWN;

		*counter = lost ? COUNTER_UNKNOWN : (expected + 1) % FRAME_COUNTER_PERIOD;
		return r;
	}

	unsigned number = FIELD_GET(HEAD_MSGCNT, get_word(frame, 0));
	unsigned address = FIELD_GET(DATA_REGADD, get_word(frame, 1));
	size_t length = FIELD_GET(DATA_DATLEN, get_word(frame, 1)) + 1;

	*counter = (int)(number + 1) % FRAME_COUNTER_PERIOD;
	if (address == ACCESS_ERROR)
		return -EFAULT;
	/* No source says whether DATLEN counts the padding. */
	if (address != read->target.address + offset || (length != read->per_frame && length != read->count - offset))
		return -EPROTO;
	return expected == COUNTER_UNKNOWN || number == (unsigned)expected ? 0 : -EILSEQ;
}

int mc33775a_reply_parse(const struct mc33775a_read *read, const uint8_t *reply, int *counter, uint16_t *values)
{
	size_t frame_size = FRAME_SIZE(read->per_frame), n_frames = mc33775a_reply_frames(read);
	int result = 0;

	for (size_t i = 0; i < n_frames; i++) {
		int r = check_frame(read, reply + i * frame_size, i * read->per_frame, counter);

		if (result == 0 || r == -ETIMEDOUT)
			result = r;
	}
	if (result < 0)
		return result;

	for (size_t i = 0, offset = 0; i < n_frames; i++)
		for (size_t word = 0; word < read->per_frame && offset < read->count; word++)
			values[offset++] = get_word(reply + i * frame_size, HEAD_WORDS + word);
	return 0;
}
