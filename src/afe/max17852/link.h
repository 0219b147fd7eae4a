/*
 * Register access that is the same on a tty, on SPI and through the bridge. Accesses are queued for a set of modules,
 * a bit each, and then run as one batch. What is read lands in `seen`.
 */
#pragma once

#include <errno.h>

#include "afe/driver.h"
#include "afe/max17852/frame.h"

/* Enough to write every setting of every module one by one, and to read it back. */
#define QUEUE_SIZE 4096

/* Runs the statement after it once for each set bit, with its number in `index`. */
#define EACH_BIT(index, bits) \
	uint32_t left_ = (bits), (index); \
	left_ && ((index) = (uint32_t)__builtin_ctz(left_), true); \
	left_ &= left_ - 1

enum max17852_path {
	PATH_LOOP, /* up the chain, and back down to the same port */
	PATH_UP,   /* dual UART: in at the bottom and out at the top */
	PATH_DOWN,
};

struct max17852_link;

struct max17852_transport {
	int (*open)(struct max17852_link *link, struct error *error);
	int (*exchange)(struct max17852_link *link, const struct max17852_op *ops, size_t n_ops);
	/* The rest is for chains. Preambles wake the devices and teach them the baud rate; none need come back. */
	int (*wake)(struct max17852_link *link, uint64_t longest_us);
	/* For packets whose answer may be cut short or never come. */
	int (*send_blind)(struct max17852_link *link, const struct max17852_op *op);
	/* Optional: ends the keep-alive, until the next wake(). */
	int (*rest)(struct max17852_link *link);
};

struct max17852_link {
	const struct afe_context *context;
	const struct max17852_transport *transport;
	struct spi_port *spi;
	struct serial_port *ttys[2]; /* at the bottom, and with dual UART at the top */

	enum max17852_path path;
	size_t n_devices; /* on the path */
	uint8_t alive;	  /* each packet gets a seed of its own, so that no old answer fits it */
	bool unclean;	  /* remains of earlier packets may be waiting */
	uint64_t busy_until_us;

	uint16_t seen[MAX_DEVICES][N_REGISTERS];
	struct max17852_reply last_reply;
	size_t n_queued;
	struct max17852_op queue[QUEUE_SIZE];
};

extern const struct max17852_transport max17852_tty, max17852_spi, max17852_bridge;

static inline uint32_t max17852_first(size_t count)
{
	return count >= MAX_DEVICES ? UINT32_MAX : BIT(count) - 1;
}

/* The chain did not answer as it should, though the port works. */
static inline bool max17852_is_lost(int result)
{
	return result == -EBADMSG || result == -ETIMEDOUT;
}

int max17852_link_open(struct max17852_link *link, const struct afe_context *context, struct error *error);
void max17852_link_close(struct max17852_link *link);

void max17852_queue(struct max17852_link *link, struct max17852_op op);
void max17852_write(struct max17852_link *link, uint32_t modules, unsigned address, unsigned value);
/* Bit k of `registers` stands for address `first` + k. Those between them, and other modules, may be read as well. */
void max17852_read_set(struct max17852_link *link, uint32_t modules, unsigned first, uint32_t registers);
void max17852_read(struct max17852_link *link, uint32_t modules, unsigned first, unsigned count);
void max17852_pause(struct max17852_link *link, unsigned duration_us);

/* Both empty the queue. The second repeats a batch that was lost, so running it twice must do no harm. */
int max17852_run_once(struct max17852_link *link);
int max17852_run(struct max17852_link *link);

/* Both begin with this: the chips ignore commands while they calibrate. */
void max17852_wait_until_idle(struct max17852_link *link);

/* Puts a failure of the link into words. */
int max17852_link_error(const struct max17852_link *link, size_t module, int result, struct error *error);

/* How long these registers of all modules take to read, in characters; *by_register says which way is the faster. */
size_t max17852_read_cost(enum bus_type type, size_t n_devices, size_t n_modules, uint32_t registers,
			  bool *by_register);

/* For the transports: checks an answer and keeps what it holds. */
int max17852_link_accept(struct max17852_link *link, const struct max17852_op *op, uint8_t alive, const uint8_t *packet,
			 size_t size);
uint64_t max17852_wire_us(const struct bus_config *bus, size_t n_characters);
/* The same, until the last of them is back from the longest chain that there can be. */
uint64_t max17852_round_trip_us(const struct max17852_link *link, size_t n_characters);

int max17852_open_spi(struct max17852_link *link, struct error *error);
/* The bridge's model, version and FMEA registers. */
int max17852_bridge_identity(struct max17852_link *link, uint8_t values[3]);
