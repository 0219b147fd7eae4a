#include "afe/mp2797/link.h"

#include <errno.h>

#define ATTEMPTS 3
#define SPI_MODE 3
#define SPI_BATCH 48
#define SPI_READ_SIZE (FRAME_SPI_HEADER + 3)
#define SPI_GAP_US 2
#define POLL_US 500
/* "Safe Mode": the bus must rest this long after a function has been enabled. */
#define WAKE_FUNCTION_US 200

int mp2797_link_open(struct mp2797_link *link, const struct bus_config *bus, struct platform *platform,
		     struct clock *clock, struct error *error)
{
	link->framing = (struct mp2797_framing){ (uint8_t)bus->address, bus->type == BUS_SPI, bus->crc };
	link->clock = clock;
	if (link->framing.spi)
		return platform->open_spi(platform, bus->device, &(struct spi_settings){ SPI_MODE, bus->speed_hz },
					  &link->spi, error);
	return platform->open_i2c(platform, bus->device, &link->i2c, error);
}

void mp2797_link_close(struct mp2797_link *link)
{
	PORT_CLOSE(link->i2c);
	PORT_CLOSE(link->spi);
}

/* One read per call: the Raspberry Pi's adapter, for one, takes a read only as the last message. */
static int i2c_read(struct mp2797_link *link, uint8_t reg, size_t n_words)
{
	uint8_t reply[2 * FRAME_MAX_WORDS + 1];
	const struct i2c_message messages[] = {
		{ link->framing.address, false, &reg, 1 },
		{ link->framing.address, true, reply, mp2797_reply_size(&link->framing, n_words) },
	};
	int r = link->i2c->transfer(link->i2c, messages, ARRAY_SIZE(messages));

	return r < 0 ? r : mp2797_reply_parse(&link->framing, reg, reply, n_words, &link->regs[reg]);
}

/* Returns how many registers were read before the first bad one, or an error if that is none. */
static int spi_read(struct mp2797_link *link, const uint8_t *regs, size_t n_regs)
{
	uint8_t tx[SPI_BATCH][SPI_READ_SIZE] = { 0 }, rx[SPI_BATCH][SPI_READ_SIZE];
	struct spi_frame frames[SPI_BATCH];
	size_t size = FRAME_SPI_HEADER + mp2797_reply_size(&link->framing, 1);

	for (size_t i = 0; i < n_regs; i++) {
		mp2797_frame_spi_read(&link->framing, regs[i], tx[i]);
		frames[i] = (struct spi_frame){ .tx = tx[i], .rx = rx[i], .size = size, .gap_us = SPI_GAP_US };
	}

	int r = link->spi->transfer(link->spi, frames, n_regs);

	if (r < 0)
		return r;

	for (size_t i = 0; i < n_regs; i++) {
		r = mp2797_reply_parse(&link->framing, regs[i], rx[i] + FRAME_SPI_HEADER, 1, &link->regs[regs[i]]);
		if (r < 0)
			return i ? (int)i : r;
	}
	return (int)n_regs;
}

static int read_some(struct mp2797_link *link, const uint8_t *regs, size_t n_regs)
{
	if (link->spi)
		return spi_read(link, regs, MIN(n_regs, SPI_BATCH));

	int r = i2c_read(link, regs[0], 1);

	return r < 0 ? r : 1;
}

int mp2797_read_list(struct mp2797_link *link, const uint8_t *regs, size_t n_regs)
{
	unsigned failures = 0;

	for (size_t done = 0; done < n_regs;) {
		int r = read_some(link, regs + done, n_regs - done);

		failures = r < 0 ? failures + 1 : 0;
		if (failures == ATTEMPTS)
			return r;
		done += (size_t)MAX(r, 0);
	}
	return 0;
}

int mp2797_read(struct mp2797_link *link, uint8_t reg)
{
	return mp2797_read_list(link, &reg, 1);
}

int mp2797_read_burst(struct mp2797_link *link, uint8_t first, size_t n_words)
{
	int r = mp2797_write(link, REG_SILC_INFO1, (unsigned)n_words);

	return r < 0 ? r : i2c_read(link, first, n_words);
}

int mp2797_poll(struct mp2797_link *link, uint8_t reg, unsigned mask, unsigned busy, uint64_t deadline_us)
{
	for (;;) {
		/* Taken before the read, so that a host that was held up still gets a last look. */
		bool late = clock_now_us(link->clock) >= deadline_us;
		int r = mp2797_read(link, reg);

		if (r < 0 || (link->regs[reg] & mask) != busy)
			return r;
		if (late)
			return -ETIMEDOUT;
		clock_sleep_us(link->clock, POLL_US);
	}
}

int mp2797_write_once(struct mp2797_link *link, uint8_t reg, unsigned value)
{
	uint8_t frame[FRAME_WRITE_SIZE];
	size_t size = mp2797_frame_write(&link->framing, reg, (uint16_t)value, frame);

	if (link->spi)
		return link->spi->transfer(link->spi, &(struct spi_frame){ .tx = frame, .size = size }, 1);
	return link->i2c->transfer(link->i2c,
				   &(struct i2c_message){ link->framing.address, false, frame + 1, size - 1 }, 1);
}

int mp2797_write(struct mp2797_link *link, uint8_t reg, unsigned value)
{
	int r = mp2797_write_once(link, reg, value);

	for (int attempt = 1; r < 0 && attempt < ATTEMPTS; attempt++)
		r = mp2797_write_once(link, reg, value);
	return r;
}

int mp2797_put(struct mp2797_link *link, uint8_t reg, unsigned mask, unsigned value)
{
	int r = 0;

	for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
		r = mp2797_write_once(link, reg, value);
		if (value)
			clock_sleep_us(link->clock, WAKE_FUNCTION_US);
		if (r < 0)
			continue;

		r = mp2797_read(link, reg);
		if (r < 0 || !((link->regs[reg] ^ value) & mask))
			return r;
		r = -EROFS;
	}
	return r;
}

int mp2797_link_find(struct mp2797_link *link, bool *crc)
{
	bool in_use = link->framing.crc;

	link->framing.crc = false;
	int r = mp2797_read(link, REG_COMM_CFG);

	link->framing.crc = in_use;
	if (r < 0)
		return r;
	/* SPI has no acknowledge, and a line that nobody drives reads as all zeros or all ones. */
	if (FIELD_GET(DEVICE_ADD, link->regs[REG_COMM_CFG]) != link->framing.address ||
	    link->regs[REG_COMM_CFG] == WHOLE_WORD)
		return -ENXIO;

	*crc = link->regs[REG_COMM_CFG] & USE_COMM_CRC;
	return 0;
}

static int move_once(struct mp2797_link *link, uint8_t address, bool crc)
{
	/* The address shares the register and changes at once, so it is always written too. */
	unsigned wanted = FIELD_PREP(DEVICE_ADD, address) | (crc ? USE_COMM_CRC : 0);
	bool found;
	int r = mp2797_link_find(link, &found);

	if (r >= 0 && (found != crc || address != link->framing.address)) {
		link->framing.crc = found;
		r = mp2797_write_once(link, REG_COMM_CFG, wanted);
	}
	link->framing.crc = crc;
	if (r < 0)
		return r;

	uint8_t before = link->framing.address;

	link->framing.address = address;
	r = mp2797_read(link, REG_COMM_CFG);
	if (r >= 0 && (link->regs[REG_COMM_CFG] & (DEVICE_ADD | USE_COMM_CRC)) != wanted)
		r = -EROFS;
	if (r < 0)
		link->framing.address = before;
	return r;
}

int mp2797_link_move(struct mp2797_link *link, uint8_t address, bool crc)
{
	int r = move_once(link, address, crc);

	for (int attempt = 1; r < 0 && attempt < ATTEMPTS; attempt++)
		r = move_once(link, address, crc);
	return r;
}
