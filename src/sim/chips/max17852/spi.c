/* The "SPI Interface" of a single device. */
#include "chip.h"

#define FRAME_SIZE 4
#define FRAME_BITS 32
#define SLOWEST_HZ 100000
#define FASTEST_HZ 10000000
#define TIMEOUT_US 360
#define CRC_POLYNOMIAL 0xbU

#define READS BIT(31)
#define COMMAND GENMASK(31, 23)
#define REGISTER GENMASK(30, 23)
#define COMMAND_CRC GENMASK(22, 20)
#define DATA GENMASK(19, 4)
#define READS_AGAIN BIT(3)
#define DATA_CRC GENMASK(2, 0)

#define STATUS GENMASK(31, 27)
#define STATUS_CRC GENMASK(26, 24)
#define ECHOED_REGISTER GENMASK(23, 16)
#define READ_MARK GENMASK(23, 20)
#define COMMAND_GOOD BIT(3)
#define CLOCK_ERROR BIT(1)
#define ALERT BIT(0)

static unsigned crc3(unsigned value)
{
	value <<= 3;
	for (unsigned bit = 18; bit >= 3; bit--)
		if (value & BIT(bit))
			value ^= CRC_POLYNOMIAL << (bit - 3);
	return value;
}

static bool crc_fits(const struct device *device, unsigned value, unsigned crc)
{
	return (device->reg[DEVCFG1] & NOPEC) || crc3(value) == crc;
}

static bool command_is_good(const struct device *device, uint32_t request)
{
	return crc_fits(device, FIELD_GET(COMMAND, request), FIELD_GET(COMMAND_CRC, request));
}

static uint32_t answer(struct device *device, uint32_t request)
{
	unsigned status = device->spi_errors | when(maxsim_alerts(device) & ~ALRTSCAN, ALERT) |
			  when(device->reg[STATUS2] & (ALRTSCLKERR | ALRTOSC3 | ALRTINTBUS), CLOCK_ERROR);
	uint32_t head = FIELD_PREP(STATUS, status) | FIELD_PREP(STATUS_CRC, crc3(status));

	if (!(request & READS))
		return head | FIELD_PREP(ECHOED_REGISTER, FIELD_GET(REGISTER, request)) | FIELD_GET(DATA, request);

	bool good = command_is_good(device, request);
	unsigned value = good ? maxsim_read(device, FIELD_GET(REGISTER, request)) : 0;

	return head | READ_MARK | FIELD_PREP(DATA, value) | when(good, COMMAND_GOOD) | crc3(value);
}

static unsigned find_errors(const struct device *device, uint32_t request, uint64_t duration_us)
{
	bool reads = request & READS;
	unsigned data = FIELD_GET(DATA, request);

	return when(!command_is_good(device, request) || !crc_fits(device, data, request & DATA_CRC), SPI_CRC_ERROR) |
	       when(reads != !!(request & READS_AGAIN) || (reads && data != 0), SPI_RW_ERROR) |
	       when(duration_us > TIMEOUT_US && !(device->reg[DEVCFG2] & SPITODIS), SPI_TIMEOUT);
}

static bool hears(struct device *device, uint8_t mode, uint32_t speed_hz, uint64_t now_us)
{
	if (mode != 0 && mode != 3)
		maxsim_violation(device->chain, "SPI ran in a mode other than 0 or 3");
	else if (speed_hz < SLOWEST_HZ || speed_hz > FASTEST_HZ)
		maxsim_violation(device->chain, "the SPI clock was outside 0.1 to 10 MHz");
	else if (now_us < device->deaf_until_us)
		maxsim_violation(device->chain, "an SPI frame came within 100 us of a soft reset");
	else
		return device->powered && now_us >= device->ready_us && !device->board->cut_off;
	return false;
}

void maxsim_spi(struct device *device, uint8_t mode, const struct spi_frame *frame, uint64_t now_us)
{
	uint64_t duration_us = FRAME_BITS * US_PER_S / frame->speed_hz + frame->hold_us;
	size_t size = MIN(frame->size, FRAME_SIZE);
	uint32_t request = 0;

	maxsim_run(device, now_us);
	if (!hears(device, mode, frame->speed_hz, now_us))
		return;
	for (size_t i = 0; i < size; i++)
		request |= (uint32_t)frame->tx[i] << (24 - 8 * i);

	uint32_t reply = answer(device, request);

	for (size_t i = 0; i < size; i++)
		frame->rx[i] = reply >> (24 - 8 * i);
	if (frame->size != FRAME_SIZE) {
		device->reg[STATUS2] |= ALRTSCLKERR;
		maxsim_violation(device->chain, "an SPI frame did not have 32 clocks");
		return;
	}

	unsigned errors = find_errors(device, request, duration_us);

	device->spi_errors |= errors;
	if (errors || (request & READS))
		return;
	maxsim_run(device, now_us + duration_us);
	maxsim_write(device, FIELD_GET(REGISTER, request), FIELD_GET(DATA, request));
}
