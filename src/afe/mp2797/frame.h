/* The bytes on the wire: see "I2C Read", "I2C Write", "SPI Read" and "SPI Write". All of it is free of I/O. */
#pragma once

#include "bmsd/base.h"

#define FRAME_MAX_WORDS 63
#define FRAME_SPI_HEADER 2 /* address and register, during which the chip sends nothing */
#define FRAME_WRITE_SIZE 5

struct mp2797_framing {
	uint8_t address;
	bool spi, crc;
};

/* Starts with the address byte, which on I2C is the adapter's to send. Returns the size. */
size_t mp2797_frame_write(const struct mp2797_framing *framing, uint8_t reg, uint16_t value,
			  uint8_t frame[FRAME_WRITE_SIZE]);
void mp2797_frame_spi_read(const struct mp2797_framing *framing, uint8_t reg, uint8_t header[FRAME_SPI_HEADER]);

size_t mp2797_reply_size(const struct mp2797_framing *framing, size_t n_words);
/* `reply` has mp2797_reply_size() bytes. -EBADMSG leaves `words` alone. */
int mp2797_reply_parse(const struct mp2797_framing *framing, uint8_t reg, const uint8_t *reply, size_t n_words,
		       uint16_t *words);
