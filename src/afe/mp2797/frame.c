#include "afe/mp2797/frame.h"

#include <errno.h>

#define CRC_POLYNOMIAL 0x07
#define READ_BIT 1

static uint8_t crc8(uint8_t crc, const uint8_t *data, size_t size)
{
	for (size_t i = 0; i < size; i++) {
		crc ^= data[i];
		for (int bit = 0; bit < 8; bit++)
			crc = (uint8_t)(crc << 1 ^ (crc & 0x80 ? CRC_POLYNOMIAL : 0));
	}
	return crc;
}

size_t mp2797_frame_write(const struct mp2797_framing *framing, uint8_t reg, uint16_t value,
			  uint8_t frame[FRAME_WRITE_SIZE])
{
	frame[0] = (uint8_t)(framing->address << 1);
	frame[1] = reg;
	frame[2] = (uint8_t)value;
	frame[3] = (uint8_t)(value >> 8);
	frame[4] = crc8(0, frame, FRAME_WRITE_SIZE - 1);
	return framing->crc ? FRAME_WRITE_SIZE : FRAME_WRITE_SIZE - 1;
}

void mp2797_frame_spi_read(const struct mp2797_framing *framing, uint8_t reg, uint8_t header[FRAME_SPI_HEADER])
{
	header[0] = (uint8_t)(framing->address << 1 | READ_BIT);
	header[1] = reg;
}

size_t mp2797_reply_size(const struct mp2797_framing *framing, size_t n_words)
{
	return 2 * n_words + framing->crc;
}

/* On I2C the sum covers the write that selects the register, and then the register once more, which is never sent. */
static bool crc_matches(const struct mp2797_framing *framing, uint8_t reg, const uint8_t *reply, size_t n_words)
{
	const uint8_t select[] = { (uint8_t)(framing->address << 1), reg };
	uint8_t header[FRAME_SPI_HEADER];
	uint8_t crc = framing->spi ? 0 : crc8(0, select, sizeof(select));

	mp2797_frame_spi_read(framing, reg, header);
	return crc8(crc8(crc, header, sizeof(header)), reply, 2 * n_words) == reply[2 * n_words];
}

int mp2797_reply_parse(const struct mp2797_framing *framing, uint8_t reg, const uint8_t *reply, size_t n_words,
		       uint16_t *words)
{
	if (framing->crc && !crc_matches(framing, reg, reply, n_words))
		return -EBADMSG;
	/* A chip that missed the burst length sends one word, its CRC and then junk, which would pass once in 256. */
	if (framing->crc && n_words > 1 && crc_matches(framing, reg, reply, 1))
		return -EBADMSG;

	for (size_t i = 0; i < n_words; i++)
		words[i] = (uint16_t)(reply[2 * i] | reply[2 * i + 1] << 8);
	return 0;
}
