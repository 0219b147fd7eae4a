/* The MP2797's I2C and SPI framing. */
#include <errno.h>
#include <string.h>

#include "chip.h"

#define CRC_POLYNOMIAL 0x07
#define IDLE_BYTE 0xff
#define WRITE_SIZE 3 /* register, low byte, high byte */
#define SAFE_MODE_REST_US 200
#define I2C_BYTE_US 22 /* nine clocks at 400 kHz, the fastest allowed */
#define SPI_MODE 3
#define SPI_MAX_HZ 1000000

static uint8_t crc8(uint8_t crc, const uint8_t *data, size_t size)
{
	for (size_t i = 0; i < size; i++) {
		crc ^= data[i];
		for (unsigned bit = 0; bit < 8; bit++)
			crc = crc & 0x80 ? crc << 1 ^ CRC_POLYNOMIAL : crc << 1;
	}
	return crc;
}

static bool answers(struct sim_chips *chip, enum bus_type bus, unsigned address)
{
	if (chip->bus != bus || chip->board->cut_off)
		return false;
	if (chip->host_must_wait && ticking(chip, TIMER_WAKE))
		mpsim_violation(chip, "the bus was used within 5 ms of raising NSHDN");
	if (!chip->running)
		return false;
	if (chip->now_us < chip->v.quiet_until_us) {
		mpsim_violation(chip, "the bus was used within 200 us of enabling a function in safe mode");
		chip->v.quiet_until_us = 0;
	}
	return address == get(chip, COMM_CFG, DEVICE_ADD);
}

/* `crc` covers the bytes that came before the data. */
static void send_words(struct sim_chips *chip, uint8_t crc, uint8_t *data, size_t size)
{
	bool with_crc = get(chip, COMM_CFG, USE_COMM_CRC);
	size_t payload = with_crc ? 2 * (size_t)get(chip, SILC_INFO1, XFR_NUM_RD_WORDS) : size;

	if (has(chip, QUIRK_NO_BURST))
		payload = MIN(payload, 2);
	memset(data, IDLE_BYTE, size);
	for (size_t i = 0; i < MIN(payload, size); i++)
		data[i] = chip->v.reg[(chip->v.pointer + i / 2) % REGISTER_COUNT] >> (i % 2 * 8);
	if (with_crc && size > payload)
		data[payload] = crc8(crc, data, payload);
	put(chip, SILC_INFO1, XFR_NUM_RD_WORDS, 1);
}

/*
 * False if the write is discarded. That is no violation, and neither is a CRC byte too many: the link may have spoilt
 * the frame, or the host may be finding out whether CRC is on.
 */
static bool take_word(struct sim_chips *chip, uint8_t head, const uint8_t *data, size_t size, uint64_t end_us)
{
	if (!has(chip, QUIRK_BURST_SURVIVES_WRITES))
		put(chip, SILC_INFO1, XFR_NUM_RD_WORDS, 1);
	if (size > WRITE_SIZE + 1)
		mpsim_violation(chip, "a write carried more than one word");
	if (size < WRITE_SIZE)
		return false;
	if (get(chip, COMM_CFG, USE_COMM_CRC) &&
	    (size == WRITE_SIZE || data[WRITE_SIZE] != crc8(crc8(0, &head, 1), data, WRITE_SIZE)))
		return false;

	if (mpsim_write(chip, data[0], data[1] | data[2] << 8))
		chip->v.quiet_until_us = end_us + SAFE_MODE_REST_US;
	return true;
}

int mpsim_i2c(struct sim_chips *chip, const struct i2c_message *messages, size_t n_messages, uint64_t now_us)
{
	uint64_t end_us = now_us;
	uint8_t crc = 0;

	mpsim_advance(chip, now_us);
	for (const struct i2c_message *message = messages; message < messages + n_messages; message++) {
		if (!answers(chip, BUS_I2C, message->address))
			return -ENXIO;
		end_us += (message->size + 1) * I2C_BYTE_US;
		if (message->size == 0)
			continue;
		if (!message->read)
			chip->v.pointer = message->data[0];

		/* A read's CRC takes in the register number a second time, though it is not on the wire. */
		const uint8_t head[] = { message->address << 1 | message->read, chip->v.pointer };
		uint8_t crc_before = crc;

		crc = 0;
		if (message->read)
			send_words(chip, crc8(crc_before, head, sizeof(head)), message->data, message->size);
		else if (message->size == 1)
			crc = crc8(0, head, sizeof(head));
		else if (!take_word(chip, head[0], message->data, message->size, end_us) &&
			 has(chip, QUIRK_NACK_BAD_CRC))
			return -EREMOTEIO;
	}
	return 0;
}

void mpsim_spi(struct sim_chips *chip, uint8_t mode, const struct spi_frame *frame, uint64_t now_us)
{
	mpsim_advance(chip, now_us);
	if (frame->size == 0)
		return;

	/* The host may receive into the buffer that it sends from. */
	uint8_t tx[WRITE_SIZE + 3] = { 0 };
	size_t size = MIN(frame->size, sizeof(tx));

	if (frame->tx)
		memcpy(tx, frame->tx, size);
	memset(frame->rx, IDLE_BYTE, frame->size);
	if (mode != SPI_MODE || frame->speed_hz > SPI_MAX_HZ) {
		mpsim_violation(chip, mode != SPI_MODE ? "SPI was not in mode 3" : "SPI ran faster than 1 MHz");
		return;
	}
	if (!answers(chip, BUS_SPI, tx[0] >> 1) || size < 2)
		return;

	chip->v.pointer = tx[1];
	if (tx[0] & 1)
		send_words(chip, crc8(0, tx, 2), frame->rx + 2, frame->size - 2);
	else
		take_word(chip, tx[0], tx + 1, size - 1, now_us + frame->size * 8 * US_PER_S / frame->speed_hz);
}
