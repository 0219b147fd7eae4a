/* The rig plays the kernel between a program's device calls and the simulator's ports. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "bmsd/sim.h"
#include "protocol.h"

#define RIG_MAX_NODES 512
#define RIG_MAX_LINES 1024
#define SPIDEV_BUFFER_SIZE 4096
#define GPIO_CHIP_LINES 512

enum node_kind { NODE_I2C, NODE_SPI, NODE_SPI_TARGET, NODE_GPIO_CHIP, NODE_HWMON, NODE_TERMINAL };

struct node {
	enum node_kind kind;
	char path[PATH_SIZE + 16];
	const char *name; /* in the configuration */
	atomic_bool absent;
	atomic_uint n_unplugs, n_calls, n_interrupted;

	/* SPI, under a lock of its own so that a hung link stalls no other. The settings outlast a descriptor. */
	pthread_mutex_t lock;
	struct spi_settings settings;
	struct node *receiver;	   /* of a TPL link's sending port */
	struct session *receiving; /* blocked in a target-mode receive */
	unsigned n_open;
};

/* A line that the configuration names. The rest of a chip's lines count as taken by the kernel. */
struct line {
	const struct gpio_config *config;
	struct node *chip;
	unsigned offset;
	bool pulled; /* a resistor turns it off when nothing drives it */

	/* Under the rig's lock. */
	struct gpio_port *port;
	struct session *owner;
	bool output, driven_high;
	unsigned n_changes;
	char consumer[32];
};

struct rig {
	const struct config *config;
	const char *directory;
	bool keep_outputs;
	struct sim *sim;
	struct platform *platform;

	pthread_mutex_t lock; /* for the lines */
	size_t n_nodes, n_lines;
	struct node nodes[RIG_MAX_NODES];
	struct line lines[RIG_MAX_LINES];
};

/* One connection, on a thread of its own. */
struct session {
	struct rig *rig;
	int fd;
	struct node *node;
	unsigned n_unplugs; /* the node's, when it was opened */

	struct i2c_port *i2c;
	struct current_port *current;

	struct spi_port *spi;
	struct spi_target_port *target;
	struct spi_settings port_settings;
	struct spi_frame held_pulse;
	bool holds_pulse, needs_reopen;
	size_t receive_size;

	struct line *line;
	bool active_low, abi_v2;
	int edge_pipe, edge_source; /* -1 without a line, and without edges */

	struct rig_request request;
	_Alignas(uint64_t) uint8_t in[RIG_MAX_PAYLOAD + 1];
	_Alignas(uint64_t) uint8_t out[RIG_MAX_PAYLOAD];
	size_t out_size;
};

/* A handler's result when the reply is sent later. */
#define REPLY_LATER INT32_MIN

/* Makes a node, and its files, for every device in the configuration. */
int nodes_create(struct rig *rig, struct error *error);
struct node *nodes_find(struct rig *rig, const char *path);
int node_plug(struct rig *rig, const char *path, bool present, struct error *error);

int start_thread(void *(*run)(void *), void *argument);
void session_start(struct rig *rig, int fd);
void session_reply(struct session *session, int result, const void *payload, size_t size);

/* *output is text to free, or NULL. */
int run_command(struct rig *rig, const char *text, char **output, struct error *error);

int i2c_dev_ioctl(struct session *session);

void spidev_opened(struct session *session);
int spidev_ioctl(struct session *session);
void spidev_interrupt(struct session *session);
/* Sends a held pulse that no message has followed. */
void spidev_idle(struct session *session);
void spidev_release(struct session *session);

int gpiochip_ioctl(struct session *session);
void gpiochip_forward_edges(struct session *session);
void gpiochip_release(struct session *session);
/* The electrical level, or a negative errno if nobody has the line. Call it with the lock held. */
int line_level(const struct line *line);

/* Returns once the pseudo-terminals of every uart chain exist. */
int terminals_start(struct rig *rig, struct error *error);
void terminals_remove_links(struct rig *rig);
