/* A pseudo-terminal for each port of a uart chain, behind a link at the configured path. It needs no shim. */
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <termios.h>

#include "bmsd/bus_linux.h"
#include "rig.h"

#define PTY_DIRECTORY "/dev/pts/"
/* What one packet of a USB adapter carries, so that long replies arrive in pieces. */
#define PIECE_SIZE 62
/* The simulator's port cannot be polled: it is asked often while replies can be on their way, and seldom otherwise. */
#define BUSY_POLL_NS 100000
#define IDLE_POLL_NS 10000000
#define BUSY_FOR_US (10 * US_PER_MS)

struct terminal {
	struct node *node;
	unsigned n_unplugs;
	int master, slave; /* the slave is held so that the master does not hang up between two users */
	struct serial_port *port;
	uint32_t baud;
};

struct uart_chain {
	struct rig *rig;
	size_t n_terminals;
	struct terminal terminals[2];
	uint64_t busy_until_us;
};

/* Only ever a link that a rig made. */
static void remove_link(const char *path)
{
	char target[PATH_MAX] = "";

	if (readlink(path, target, sizeof(target) - 1) > 0 && starts_with(target, PTY_DIRECTORY))
		unlink(path);
}

static void unplug(struct terminal *terminal)
{
	PORT_CLOSE(terminal->port);
	if (terminal->master < 0)
		return;

	remove_link(terminal->node->path);
	close(terminal->slave);
	close(terminal->master);
	terminal->master = -1;
}

static int open_port(struct rig *rig, struct terminal *terminal, uint32_t baud)
{
	if (terminal->port && terminal->baud == baud)
		return 0;

	PORT_CLOSE(terminal->port);
	terminal->baud = baud;
	return rig->platform->open_serial(rig->platform, terminal->node->name, baud, &terminal->port, NULL);
}

static int plug(struct terminal *terminal)
{
	char name[PATH_SIZE];
	int r;

	terminal->slave = -1;
	terminal->master = posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC | O_NONBLOCK);
	if (terminal->master >= 0 && unlockpt(terminal->master) == 0 &&
	    ptsname_r(terminal->master, name, sizeof(name)) == 0)
		terminal->slave = open(name, O_RDWR | O_NOCTTY | O_CLOEXEC);

	remove_link(terminal->node->path);
	if (terminal->slave >= 0 && symlink(name, terminal->node->path) == 0)
		return 0;

	r = -errno;
	unplug(terminal);
	return r;
}

/* Follows both the rig's `unplug` and the simulator's `link unplug`. */
static int follow_plug(struct rig *rig, struct terminal *terminal)
{
	unsigned n_unplugs = terminal->node->n_unplugs;

	if (terminal->n_unplugs != n_unplugs)
		unplug(terminal);
	terminal->n_unplugs = n_unplugs;
	if (terminal->master >= 0 || terminal->node->absent || open_port(rig, terminal, terminal->baud) < 0)
		return 0;
	return plug(terminal);
}

/* The rate that the program has set, or 0 if no chip would understand its characters. A pty knows no parity. */
static uint32_t line_rate(int master)
{
	struct termios settings;
	speed_t speed;

	if (tcgetattr(master, &settings) < 0 || (settings.c_cflag & (CSIZE | CSTOPB)) != (CS8 | CSTOPB))
		return 0;

	speed = cfgetospeed(&settings);
	return speed == B2000000 ? 2000000 : speed == B1000000 ? 1000000 : speed == B500000 ? 500000 : 0;
}

/* These two return the number of bytes that they moved. */
static int pass_to_chips(struct rig *rig, struct terminal *terminal)
{
	uint8_t data[4096];
	ssize_t n = read(terminal->master, data, sizeof(data));
	uint32_t baud = n > 0 ? line_rate(terminal->master) : 0;
	int r;

	if (baud == 0)
		return 0;

	terminal->node->n_calls++;
	r = open_port(rig, terminal, baud);
	if (r >= 0)
		r = terminal->port->write(terminal->port, data, (size_t)n);
	return r < 0 ? r : (int)n;
}

static int pass_to_host(struct terminal *terminal)
{
	uint8_t data[PIECE_SIZE];
	int n, total = 0;

	/* What the terminal has no room for is lost, as in an overrun. */
	while ((n = terminal->port->read(terminal->port, data, sizeof(data), 0)) > 0)
		total += write(terminal->master, data, (size_t)n) > 0 ? n : 0;
	return n < 0 ? n : total;
}

static void serve(struct uart_chain *chain, struct terminal *terminal)
{
	int sent, received;

	follow_plug(chain->rig, terminal);
	if (terminal->master < 0)
		return;

	sent = pass_to_chips(chain->rig, terminal);
	received = sent < 0 ? sent : pass_to_host(terminal);
	if (received < 0)
		unplug(terminal);
	else if (sent + received > 0)
		chain->busy_until_us = clock_now_us(linux_clock()) + BUSY_FOR_US;
}

static void *run_chain(void *argument)
{
	struct uart_chain *chain = argument;

	for (;;) {
		bool busy = clock_now_us(linux_clock()) < chain->busy_until_us;
		struct pollfd watches[] = { { chain->terminals[0].master, POLLIN },
					    { chain->terminals[1].master, POLLIN } };

		ppoll(watches, chain->n_terminals, &(struct timespec){ 0, busy ? BUSY_POLL_NS : IDLE_POLL_NS }, NULL);
		for (size_t i = 0; i < chain->n_terminals; i++)
			serve(chain, &chain->terminals[i]);
	}
	return NULL;
}

static int add_terminal(struct uart_chain *chain, const char *path, uint32_t baud, struct error *error)
{
	struct terminal *terminal = &chain->terminals[chain->n_terminals++];
	int r;

	if (starts_with(path, "/dev/"))
		return error_set(error, -EINVAL,
				 "the rig makes no links in /dev; give %s a path in a temporary directory", path);

	*terminal = (struct terminal){ .node = nodes_find(chain->rig, path), .master = -1, .baud = baud };
	r = follow_plug(chain->rig, terminal);
	return r < 0 ? error_set(error, r, "cannot put a pseudo-terminal at %s: %s", path, strerror(-r)) : 0;
}

static int start_chain(struct rig *rig, const struct bus_config *bus, struct error *error)
{
	struct uart_chain *chain = calloc(1, sizeof(*chain));
	int r;

	if (!chain)
		return error_set(error, -ENOMEM, "out of memory");

	chain->rig = rig;
	r = add_terminal(chain, bus->device, bus->baud, error);
	if (r >= 0 && bus->down_device[0])
		r = add_terminal(chain, bus->down_device, bus->baud, error);
	if (r >= 0)
		r = start_thread(run_chain, chain);
	if (r < 0)
		free(chain);
	return r;
}

int terminals_start(struct rig *rig, struct error *error)
{
	int r = 0;

	for (size_t i = 0; i < rig->config->n_strings; i++) {
		const struct string_config *string = &rig->config->strings[i];

		for (size_t j = 0; r >= 0 && j < string->n_chains; j++)
			if (string->chains[j].bus.type == BUS_UART)
				r = start_chain(rig, &string->chains[j].bus, error);
	}
	return r;
}

void terminals_remove_links(struct rig *rig)
{
	for (const struct node *node = rig->nodes; node < rig->nodes + rig->n_nodes; node++)
		if (node->kind == NODE_TERMINAL && !starts_with(node->path, "/dev/"))
			remove_link(node->path);
}
