/* Between the host's ports and the model of one chain: time on the wire, and what can go wrong there. */
#pragma once

#include "sim/pack.h"

/* More than any frame or answer of a supported chip. */
#define SIM_FRAME_SIZE 4096
#define SIM_FOREVER UINT64_MAX
#define SIM_ANY_BIT (-1)

struct sim_link_faults {
	bool silent, unplugged;
	uint64_t corrupt, garble, drop, repeat; /* frames still to be hit */
	int64_t corrupt_bit;
	uint64_t flip_in; /* the bit to flip among those still to be received, from 1; 0 for none */
	uint64_t hang_us; /* for the next call */
};

/* The receiving side of an MC33664, and the SPI target port behind it. */
struct sim_transceiver {
	bool enabled;
	uint64_t enabled_us;
	size_t armed, received;
	uint64_t complete_us;
};

/* Characters on their way to one serial port. */
struct sim_serial_queue {
	size_t first, count;
	uint8_t data[2 * SIM_FRAME_SIZE];
	uint64_t arrives_us[2 * SIM_FRAME_SIZE];
};

struct sim_link_buffers {
	uint8_t request[SIM_FRAME_SIZE], replies[2][SIM_FRAME_SIZE], last_reply[SIM_FRAME_SIZE];
	uint8_t target[SPI_TARGET_MAX_SIZE];
};

struct sim_chain {
	struct sim *sim;
	struct sim_string *string;
	const struct chain_config *config;
	const struct sim_model *model;
	struct sim_chips *chips;
	struct sim_board *boards;
	unsigned defect_changes;
	uint64_t model_us; /* the latest time that the model was told */

	struct clock clock;
	_Atomic uint64_t clock_us;
	atomic_bool clock_taken;

	struct sim_link_faults faults;
	_Atomic uint64_t hangs_until_us;
	unsigned plug; /* rises with each unplugging, which is the end of the ports that were open */
	unsigned resets;
	uint64_t random;
	size_t last_reply_size;
	size_t piece_size; /* the most that one serial read gives; 0 leaves it to chance */
	struct sim_link_counters counters;

	struct sim_line *alert, *interrupt;
	struct sim_transceiver transceiver;
	struct sim_link_buffers *buffers;
	struct sim_serial_queue *queues; /* up and down; NULL on other buses */
};

/* What every bus port holds. */
struct sim_handle {
	struct sim_chain *chain;
	unsigned host, plug;
};

/* link.c */
int sim_chain_init(struct sim_chain *chain, struct error *error);
void sim_chain_destroy(struct sim_chain *chain);
/* Runs the chips up to the pack's time, unless they are ahead of it. */
void sim_chain_follow(struct sim_chain *chain);
void sim_chain_drop_received(struct sim_chain *chain);
/* The chain's time, and the same for passing to the model. */
uint64_t sim_chain_now_us(struct sim_chain *chain);
uint64_t sim_chain_model_us(struct sim_chain *chain);
/* Called without the lock. */
void sim_chain_wait_until(struct sim_chain *chain, uint64_t until_us);

/* Around each operation of a port. On success the first takes the lock; the second drops it and spends the time. */
int sim_link_begin(const struct sim_handle *handle);
void sim_link_end(struct sim_chain *chain);
/* Accounts for a frame of the host's, after the model has seen it. */
void sim_link_sent(struct sim_chain *chain, size_t size, uint64_t duration_us);
/* Whether the next frame gets to the chips. */
bool sim_link_carries(struct sim_chain *chain);
/* The bytes as the chips will see them. */
const uint8_t *sim_link_garble(struct sim_chain *chain, const uint8_t *data, size_t size);
/* Puts the previous reply in this one's place if the link repeats. With `fixed` the size stays. Returns the size. */
size_t sim_link_repeat(struct sim_chain *chain, uint8_t *data, size_t size, bool fixed);
/* Counts bytes that reach the host, and gives them their bit errors. */
void sim_link_receive(struct sim_chain *chain, uint8_t *data, size_t size);

static inline uint64_t sim_wire_us(uint64_t bits, uint32_t speed_hz)
{
	return (bits * US_PER_S + speed_hz - 1) / speed_hz;
}

/* ports.c. Finds the chain whose bus has `device` in a role that `names` accepts. */
void sim_platform_init(struct sim *sim);
int sim_handle_open(struct platform *platform, const char *device,
		    bool (*names)(const struct bus_config *bus, const char *device), struct sim_handle *ret,
		    struct error *error);

/* transceiver.c */
void sim_transceiver_send(struct sim_chain *chain, uint8_t mode, const struct spi_frame *frame);
void sim_transceiver_enable(struct sim_chain *chain, bool enabled);
bool sim_transceiver_interrupt_high(struct sim_chain *chain);
int sim_open_spi_target(struct platform *platform, const char *device, const struct spi_settings *settings,
			struct spi_target_port **ret, struct error *error);

/* serial.c */
int sim_open_serial(struct platform *platform, const char *device, uint32_t baud, struct serial_port **ret,
		    struct error *error);

/* lines.c */
int sim_lines_init(struct sim *sim);
void sim_lines_destroy(struct sim *sim);
void sim_lines_follow_contacts(struct sim *sim);
/* Each coil follows its line, while the heartbeat relay lets it. */
void sim_lines_drive_coils(struct sim *sim);
void sim_lines_release_coils(struct sim *sim);
/* These three accept NULL for a line that is not configured. */
void sim_line_put(struct sim_line *line, bool level);
void sim_line_add_edges(struct sim_line *line, unsigned n_edges);
bool sim_line_is(const struct sim_line *line, bool level);
int sim_open_gpio(struct platform *platform, const struct gpio_config *config, enum gpio_use use,
		  struct gpio_port **ret, struct error *error);
