/*
 * Register access on direct SPI or TPL. Reads and writes are queued and go out together, so a value is there only after
 * the next flush, and only if its device has no failure then. Devices count from 1.
 */
#pragma once

#include "afe/mc33775a/frame.h"
#include "afe/tpl/tpl.h"

#define LINK_MAX_READ 20 /* registers */
#define LINK_MAX_QUEUED 192
#define LINK_MAX_REPLY_FRAMES 768

struct mc33775a_operation {
	uint8_t frame[FRAME_SIZE(FRAME_MAX_WORDS)];
	struct mc33775a_read read; /* only the target, for a frame without a reply */
	uint16_t *values;
};

struct mc33775a_link {
	struct clock *clock;
	struct spi_port *spi;
	struct tpl *tpl;
	uint8_t chain_address;
	uint32_t speed_hz, guard_us, turnaround_us;

	int port_error;		      /* once set, nothing more is sent */
	bool timed_out;		      /* some reply never came; cleared by whoever finds out why */
	int failures[DEVICE_ALL + 1]; /* the first for each address since mc33775a_link_forgive() */
	int counters[DEVICE_ALL + 1];

	size_t n_queued, n_reply_frames, reply_size;
	struct mc33775a_operation operations[LINK_MAX_QUEUED];
	struct tpl_request requests[LINK_MAX_QUEUED];
	struct spi_frame spi_frames[LINK_MAX_QUEUED + LINK_MAX_REPLY_FRAMES];
	uint8_t replies[LINK_MAX_REPLY_FRAMES * FRAME_SIZE(FRAME_MAX_WORDS)];
};

int mc33775a_link_open(struct mc33775a_link *link, struct platform *platform, struct clock *clock,
		       const struct chain_config *chain, struct error *error);
void mc33775a_link_close(struct mc33775a_link *link);
/* On TPL, enables the transceiver and checks its echo. */
int mc33775a_link_start(struct mc33775a_link *link, struct error *error);

void mc33775a_link_nop(struct mc33775a_link *link, unsigned device);
void mc33775a_link_write(struct mc33775a_link *link, unsigned device, unsigned address, unsigned value);
void mc33775a_link_write_many(struct mc33775a_link *link, unsigned device, unsigned address, const uint16_t *values,
			      size_t count);
void mc33775a_link_read(struct mc33775a_link *link, unsigned device, unsigned address, uint16_t *values, size_t count);
/* On SPI, clocks out what is left of a reply that nobody collected. */
void mc33775a_link_drain(struct mc33775a_link *link);

void mc33775a_link_flush(struct mc33775a_link *link);
/* The first frame goes out no earlier than `time_us`. Returns the earliest time at which it can have done so. */
uint64_t mc33775a_link_flush_at(struct mc33775a_link *link, uint64_t time_us);
/* Flushes, and then waits. */
void mc33775a_link_pause(struct mc33775a_link *link, uint64_t duration_us);

void mc33775a_link_forgive(struct mc33775a_link *link);
/* Completes "module N ..." for a device's failure. */
const char *mc33775a_link_failure_text(int failure);
/* How long a read occupies the link, gaps included, for planning. */
uint64_t mc33775a_link_read_us(const struct chain_config *chain, unsigned device, size_t count);
