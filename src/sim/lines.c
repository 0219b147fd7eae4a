/* GPIO lines. Those that the control loop uses (coils, feedback, alerts, safety inputs, heartbeat) take no lock. */
#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "sim/link.h"

#define LINES_PER_CHAIN 5
#define LINES_PER_STRING (2 * CONTACTOR_COUNT)
#define INTERRUPT_DELAY_US 50

enum role {
	ROLE_INPUT, /* an alert or a safety input */
	ROLE_FEEDBACK,
	ROLE_INTERRUPT,
	ROLE_COIL,
	ROLE_HEARTBEAT,
	ROLE_SHUTDOWN,
	ROLE_RESET,
	ROLE_ENABLE,
};

struct sim_line {
	const struct gpio_config *config;
	enum role role;
	struct sim_chain *chain;
	struct sim_contactor *contactor;
	atomic_bool level;
	atomic_uint edges;
	int edge_fd; /* made when first needed, in real time only */
	struct sim_gpio *holder;
};

struct sim_gpio {
	struct gpio_port port;
	struct sim *sim;
	struct sim_line *line;
	unsigned host;
	bool inverted; /* opened with another active_low than the configuration has */
	enum gpio_use use;
};

static struct sim_line *add_line(struct sim *sim, const struct gpio_config *config, enum role role,
				 struct sim_chain *chain, bool level)
{
	if (!config->present)
		return NULL;

	struct sim_line *line = &sim->lines[sim->n_lines++];

	line->config = config;
	line->role = role;
	line->chain = chain;
	line->level = level;
	line->edge_fd = -1;
	return line;
}

static void add_string_lines(struct sim *sim, struct sim_string *string)
{
	for (size_t i = 0; i < CONTACTOR_COUNT; i++) {
		const struct contactor_config *config = &string->config->switching.contactors[i];
		struct sim_line *coil = add_line(sim, &config->coil, ROLE_COIL, NULL, false);
		struct sim_line *feedback = add_line(sim, &config->feedback, ROLE_FEEDBACK, NULL, false);

		if (coil)
			coil->contactor = &string->contactors[i];
		if (feedback)
			feedback->contactor = &string->contactors[i];
	}
	for (struct sim_chain *chain = string->chains; chain < string->chains_end; chain++) {
		chain->alert = add_line(sim, &chain->config->alert, ROLE_INPUT, chain, false);
		chain->interrupt = add_line(sim, &chain->config->bus.interrupt, ROLE_INTERRUPT, chain, true);
		add_line(sim, &chain->config->shutdown, ROLE_SHUTDOWN, chain, true);
		add_line(sim, &chain->config->reset, ROLE_RESET, chain, false);
		add_line(sim, &chain->config->bus.enable, ROLE_ENABLE, chain, false);
	}
}

int sim_lines_init(struct sim *sim)
{
	const struct protection_config *protection = &sim->config->protection;
	size_t most = SIM_SAFETY_INPUT_COUNT + 1;

	for (size_t i = 0; i < sim->config->n_strings; i++)
		most += LINES_PER_STRING + LINES_PER_CHAIN * sim->config->strings[i].n_chains;
	sim->lines = calloc(most, sizeof(*sim->lines));
	if (!sim->lines)
		return -ENOMEM;

	sim->safety_inputs[SIM_INTERLOCK] = add_line(sim, &protection->interlock, ROLE_INPUT, NULL, true);
	sim->safety_inputs[SIM_EMERGENCY_STOP] = add_line(sim, &protection->emergency_stop, ROLE_INPUT, NULL, false);
	sim->safety_inputs[SIM_INSULATION_MONITOR] =
		add_line(sim, &protection->insulation_monitor, ROLE_INPUT, NULL, false);
	add_line(sim, &protection->heartbeat, ROLE_HEARTBEAT, NULL, false);
	for (size_t i = 0; i < sim->config->n_strings; i++)
		add_string_lines(sim, &sim->strings[i]);
	return 0;
}

void sim_lines_destroy(struct sim *sim)
{
	for (size_t i = 0; i < sim->n_lines; i++)
		if (sim->lines[i].edge_fd >= 0)
			close(sim->lines[i].edge_fd);
	free(sim->lines);
}

void sim_line_add_edges(struct sim_line *line, unsigned n_edges)
{
	if (line && line->edge_fd >= 0)
		eventfd_write(line->edge_fd, n_edges);
	else if (line)
		line->edges += n_edges;
}

void sim_line_put(struct sim_line *line, bool level)
{
	if (sim_line_is(line, !level)) {
		line->level = level;
		sim_line_add_edges(line, 1);
	}
}

bool sim_line_is(const struct sim_line *line, bool level)
{
	return line && line->level == level;
}

void sim_lines_follow_contacts(struct sim *sim)
{
	for (struct sim_line *line = sim->lines; line < sim->lines + sim->n_lines; line++)
		if (line->role == ROLE_FEEDBACK)
			sim_line_put(line, line->contactor->closed);
}

static void set_coil_line(struct sim *sim, struct sim_line *line, bool level)
{
	line->level = level;
	sim_contactor_drive(line->contactor, level && !sim->relay_open, sim_now_us(sim));
}

void sim_lines_drive_coils(struct sim *sim)
{
	for (struct sim_line *line = sim->lines; line < sim->lines + sim->n_lines; line++)
		if (line->role == ROLE_COIL)
			sim_contactor_drive(line->contactor, line->level && !sim->relay_open, sim_now_us(sim));
}

void sim_lines_release_coils(struct sim *sim)
{
	for (struct sim_line *line = sim->lines; line < sim->lines + sim->n_lines; line++)
		if (line->role == ROLE_COIL)
			set_coil_line(sim, line, false);
}

static unsigned take_edges(struct sim_line *line)
{
	eventfd_t count = 0;

	if (line->edge_fd >= 0)
		eventfd_read(line->edge_fd, &count);
	return (unsigned)count + atomic_exchange(&line->edges, 0);
}

/* These lines belong to the chain's own thread, which may wait. */
static void set_chain_line(struct sim_line *line, bool level)
{
	struct sim_chain *chain = line->chain;

	sim_lock(chain->sim);
	chain->clock_us = sim_chain_now_us(chain);
	if (line->role == ROLE_ENABLE)
		sim_transceiver_enable(chain, level);
	else if (chain->model->set_pin)
		chain->model->set_pin(chain->chips, line->role == ROLE_SHUTDOWN ? SIM_PIN_SHUTDOWN : SIM_PIN_RESET,
				      level, sim_chain_model_us(chain));
	sim_link_end(chain);
}

static bool is_output(enum gpio_use use)
{
	return use == GPIO_OUTPUT_FALSE || use == GPIO_OUTPUT_TRUE;
}

static int gpio_set(struct gpio_port *port, bool level)
{
	struct sim_gpio *gpio = CONTAINER_OF(port, struct sim_gpio, port);
	struct sim_line *line = gpio->line;

	if (gpio->host != gpio->sim->host)
		return -ENODEV;
	if (!is_output(gpio->use))
		return -EPERM;

	level ^= gpio->inverted;
	if (line->role == ROLE_COIL)
		set_coil_line(gpio->sim, line, level);
	else if (atomic_exchange(&line->level, level) == level)
		return 0;
	else if (line->role == ROLE_HEARTBEAT)
		sim_relay_feed(gpio->sim);
	else
		set_chain_line(line, level);
	return 0;
}

static bool line_level(struct sim *sim, struct sim_line *line)
{
	bool level;

	switch (line->role) {
	case ROLE_FEEDBACK:
		return sim_contactor_closed(line->contactor, sim_now_us(sim));
	case ROLE_INTERRUPT:
		sim_lock(sim);
		level = sim_transceiver_interrupt_high(line->chain);
		sim_unlock(sim);
		return level;
	default:
		return line->level;
	}
}

static int gpio_get(struct gpio_port *port)
{
	struct sim_gpio *gpio = CONTAINER_OF(port, struct sim_gpio, port);

	return gpio->host == gpio->sim->host ? line_level(gpio->sim, gpio->line) != gpio->inverted : -ENODEV;
}

/* In virtual time only a chain can wait, since only it has a clock of its own. */
static void wait_for_edge(struct sim_line *line, uint64_t timeout_us)
{
	struct timespec timeout = { (time_t)(timeout_us / US_PER_S), (long)(timeout_us % US_PER_S) * 1000 };

	if (line->edge_fd >= 0)
		ppoll(&(struct pollfd){ .fd = line->edge_fd, .events = POLLIN }, 1, &timeout, NULL);
	else if (line->chain)
		clock_sleep_us(&line->chain->clock, timeout_us);
}

static int gpio_wait_edges(struct gpio_port *port, uint64_t timeout_us)
{
	struct sim_gpio *gpio = CONTAINER_OF(port, struct sim_gpio, port);
	struct sim_line *line = gpio->line;
	unsigned n_edges;

	if (gpio->host != gpio->sim->host)
		return -ENODEV;
	if (gpio->use != GPIO_INPUT_WITH_EDGES)
		return -EPERM;

	n_edges = take_edges(line);
	if (n_edges > 0 && line->role == ROLE_INTERRUPT)
		clock_sleep_us(&line->chain->clock, MIN(timeout_us, INTERRUPT_DELAY_US));
	if (n_edges > 0 || timeout_us == 0)
		return (int)n_edges;

	wait_for_edge(line, timeout_us);
	return (int)take_edges(line);
}

/* A coil's line that a living host gives up is pulled down; sim_kill_host() decides for a dead one. */
static void gpio_close(struct gpio_port *port)
{
	struct sim_gpio *gpio = CONTAINER_OF(port, struct sim_gpio, port);

	sim_lock(gpio->sim);
	if (gpio->line->holder == gpio) {
		gpio->line->holder = NULL;
		if (gpio->line->role == ROLE_COIL && gpio->host == gpio->sim->host)
			set_coil_line(gpio->sim, gpio->line, false);
	}
	sim_unlock(gpio->sim);
	free(gpio);
}

static struct sim_line *find_line(struct sim *sim, const struct gpio_config *wanted)
{
	for (struct sim_line *line = sim->lines; line < sim->lines + sim->n_lines; line++)
		if (strcmp(line->config->chip, wanted->chip) == 0 &&
		    strcmp(line->config->line_name, wanted->line_name) == 0 &&
		    (wanted->line_name[0] || line->config->line == wanted->line))
			return line;
	return NULL;
}

static int claim(struct sim_gpio *gpio)
{
	struct sim_line *line = gpio->line;

	if (line->holder && line->holder->host == gpio->host)
		return -EBUSY;
	if (is_output(gpio->use) && line->role < ROLE_COIL)
		return -EPERM;

	if (gpio->use == GPIO_INPUT_WITH_EDGES) {
		if (gpio->sim->real_time && line->edge_fd < 0)
			line->edge_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
		if (gpio->sim->real_time && line->edge_fd < 0)
			return -errno;
		take_edges(line);
		gpio->port.edge_fd = line->edge_fd;
	}
	line->holder = gpio;
	return 0;
}

static int refuse(const struct gpio_config *config, int result, const char *reason, struct error *error)
{
	if (config->line_name[0])
		return error_set(error, result, "simulated line %s of %s: %s", config->line_name, config->chip, reason);
	return error_set(error, result, "simulated line %u of %s: %s", config->line, config->chip, reason);
}

int sim_open_gpio(struct platform *platform, const struct gpio_config *config, enum gpio_use use,
		  struct gpio_port **ret, struct error *error)
{
	struct sim *sim = CONTAINER_OF(platform, struct sim, platform);
	struct sim_line *line = find_line(sim, config);
	struct sim_gpio *gpio;
	int r;

	if (!line)
		return refuse(config, -ENOENT, "the configuration does not name it", error);
	gpio = malloc(sizeof(*gpio));
	if (!gpio)
		return error_set(error, -ENOMEM, "out of memory");

	*gpio = (struct sim_gpio){
		.port = { gpio_set, gpio_get, gpio_wait_edges, gpio_close, .edge_fd = -1 },
		.sim = sim,
		.line = line,
		.host = sim->host,
		.inverted = config->active_low != line->config->active_low,
		.use = use,
	};
	sim_lock(sim);
	r = claim(gpio);
	sim_unlock(sim);
	if (r < 0) {
		free(gpio);
		return refuse(config, r, r == -EPERM ? "it is wired as an input" : strerror(-r), error);
	}

	if (is_output(use))
		gpio_set(&gpio->port, use == GPIO_OUTPUT_TRUE);
	*ret = &gpio->port;
	return 0;
}
