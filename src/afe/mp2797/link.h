/* Registers over I2C or SPI. A transfer that fails is tried again; -EBADMSG is a CRC error that did not go away. */
#pragma once

#include "afe/mp2797/frame.h"
#include "afe/mp2797/registers.h"
#include "bmsd/bus.h"

struct mp2797_link {
	struct mp2797_framing framing;
	struct i2c_port *i2c;
	struct spi_port *spi;
	struct clock *clock;
	/* What each register held when it was last read. It never stands in for a reading of an earlier scan. */
	uint16_t regs[REG_COUNT];
};

int mp2797_link_open(struct mp2797_link *link, const struct bus_config *bus, struct platform *platform,
		     struct clock *clock, struct error *error);
void mp2797_link_close(struct mp2797_link *link);

/* Asks without CRC, which works in either state, whether the chip has it on. -ENXIO: nothing answers. */
int mp2797_link_find(struct mp2797_link *link, bool *crc);
/* From either CRC state to this one, and from the present address to this one. */
int mp2797_link_move(struct mp2797_link *link, uint8_t address, bool crc);

/* These read into link->regs, in the order given. */
int mp2797_read(struct mp2797_link *link, uint8_t reg);
int mp2797_read_list(struct mp2797_link *link, const uint8_t *regs, size_t n_regs);
#define MP2797_READ(link, ...) \
	mp2797_read_list(link, (const uint8_t[]){ __VA_ARGS__ }, sizeof((const uint8_t[]){ __VA_ARGS__ }))
/* Neighbouring registers in one I2C transaction, with CRC only. It is tried once. */
int mp2797_read_burst(struct mp2797_link *link, uint8_t first, size_t n_words);
/* Waits for the masked bits to differ from `busy`. -ETIMEDOUT after the deadline. */
int mp2797_poll(struct mp2797_link *link, uint8_t reg, unsigned mask, unsigned busy, uint64_t deadline_us);

/* The chip drops a spoilt write without a word, so this suits only what clears itself or is sent again anyway. */
int mp2797_write(struct mp2797_link *link, uint8_t reg, unsigned value);
int mp2797_write_once(struct mp2797_link *link, uint8_t reg, unsigned value);
/* Writes until the masked bits read back. -EROFS if they never do. */
int mp2797_put(struct mp2797_link *link, uint8_t reg, unsigned mask, unsigned value);
