#include "bmsd/lines.h"

#include <errno.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "bmsd/afe.h"
#include "bmsd/log.h"

#define PACK_LINES 4
#define STRING_LINES (2 * CONTACTOR_COUNT + STRING_MAX_CHAINS)
#define EDGES_PER_STEP (PACK_LINES + PACK_MAX_STRINGS * STRING_MAX_CHAINS)

enum line_role { LINE_COIL, LINE_HEARTBEAT, LINE_FEEDBACK, LINE_ALERT, LINE_INTERLOCK, LINE_STOP, LINE_INSULATION };

struct line {
	struct gpio_config config;
	enum line_role role;
	int string;	/* or -1 */
	unsigned index; /* the contactor or the chain */
	bool inverted;
	/* The service loop owns the port while `usable` is false, and the control loop while it is true. */
	struct gpio_port *port;
	atomic_bool usable;
	bool level, has_edges;
	/* Both are fixed before the control loop starts. */
	struct error missing, failed;
	bool has_failed;
	bool failure_unreported; /* so that the core learns of it even if the line is reopened at once */
};

struct lines {
	struct platform *platform;
	int epoll_fd;
	struct line *heartbeat; /* or NULL */
	bool coil_lost;		/* as of the last read, or since */
	size_t n_lines;
	struct line *all;
};

static enum gpio_use use_of(const struct line *line)
{
	if (line->role == LINE_COIL || line->role == LINE_HEARTBEAT)
		return GPIO_OUTPUT_FALSE;
	return line->role == LINE_FEEDBACK ? GPIO_INPUT : GPIO_INPUT_WITH_EDGES;
}

static int open_line(struct lines *lines, struct line *line, struct error *error)
{
	struct platform *platform = lines->platform;
	int r = platform->open_gpio(platform, &line->config, use_of(line), &line->port, error);

	/* A port expander may have no interrupt. */
	if (r < 0 && use_of(line) == GPIO_INPUT_WITH_EDGES) {
		r = platform->open_gpio(platform, &line->config, GPIO_INPUT, &line->port, error);
		if (r >= 0)
			log_message(LOG_WARNING, "A line of %s reports no edges, so it is read only once a scan",
				    line->config.chip);
	}
	if (r < 0)
		return r;

	if (line->port->edge_fd >= 0)
		epoll_ctl(lines->epoll_fd, EPOLL_CTL_ADD, line->port->edge_fd,
			  &(struct epoll_event){ .events = EPOLLIN, .data.ptr = line });
	line->level = false;
	atomic_store(&line->usable, true);
	return 0;
}

static struct line *add(struct lines *lines, const struct gpio_config *config, enum line_role role, int string,
			unsigned index)
{
	if (!config->present)
		return NULL;

	struct line *line = &lines->all[lines->n_lines++];

	*line = (struct line){ .config = *config, .role = role, .string = string, .index = index };
	if (config->line_name[0])
		error_set(&line->failed, 0, "line %s of %s has stopped working", config->line_name, config->chip);
	else
		error_set(&line->failed, 0, "line %u of %s has stopped working", config->line, config->chip);
	open_line(lines, line, &line->missing);
	return line;
}

static void add_string(struct lines *lines, const struct string_config *string, int index)
{
	/* Positive before negative, which is the order in which they open. */
	for (unsigned i = CONTACTOR_COUNT; i-- > 0;) {
		add(lines, &string->switching.contactors[i].coil, LINE_COIL, index, i);
		add(lines, &string->switching.contactors[i].feedback, LINE_FEEDBACK, index, i);
	}
	for (unsigned i = 0; i < string->n_chains; i++) {
		struct line *alert = add(lines, &string->chains[i].alert, LINE_ALERT, index, i);

		if (alert)
			alert->inverted = string->chains[i].chip->alert_pin_active_low;
	}
}

int lines_new(const struct config *config, struct platform *platform, struct lines **ret)
{
	struct lines *lines = calloc(1, sizeof(*lines));

	if (!lines)
		return -ENOMEM;

	lines->platform = platform;
	lines->epoll_fd = epoll_create1(EPOLL_CLOEXEC);
	lines->all = calloc(PACK_LINES + config->n_strings * STRING_LINES, sizeof(*lines->all));
	if (lines->epoll_fd < 0 || !lines->all) {
		lines_free(lines);
		return -ENOMEM;
	}

	for (size_t i = 0; i < config->n_strings; i++)
		add_string(lines, &config->strings[i], (int)i);
	lines->heartbeat = add(lines, &config->protection.heartbeat, LINE_HEARTBEAT, -1, 0);
	add(lines, &config->protection.interlock, LINE_INTERLOCK, -1, 0);
	add(lines, &config->protection.emergency_stop, LINE_STOP, -1, 0);
	add(lines, &config->protection.insulation_monitor, LINE_INSULATION, -1, 0);
	*ret = lines;
	return 0;
}

void lines_free(struct lines *lines)
{
	if (!lines)
		return;

	for (struct line *line = lines->all; line < lines->all + lines->n_lines; line++) {
		if (line->port && use_of(line) == GPIO_OUTPUT_FALSE)
			line->port->set(line->port, false);
		PORT_CLOSE(line->port);
	}
	if (lines->epoll_fd >= 0)
		close(lines->epoll_fd);
	free(lines->all);
	free(lines);
}

void lines_reopen(struct lines *lines)
{
	for (struct line *line = lines->all; line < lines->all + lines->n_lines; line++) {
		if (atomic_load(&line->usable))
			continue;

		PORT_CLOSE(line->port);
		open_line(lines, line, &(struct error){ "" });
	}
}

int lines_edge_fd(const struct lines *lines)
{
	return lines->epoll_fd;
}

/* The descriptor of a chip that is gone stays readable, and would keep the loop spinning. */
static void give_back(struct lines *lines, struct line *line)
{
	if (line->port->edge_fd >= 0)
		epoll_ctl(lines->epoll_fd, EPOLL_CTL_DEL, line->port->edge_fd, NULL);
	line->has_failed = line->failure_unreported = true;
	lines->coil_lost |= line->role == LINE_COIL;
	atomic_store(&line->usable, false);
}

/* One system call for all lines, since this comes between an edge and the reaction to it. */
static void find_edges(struct lines *lines)
{
	struct epoll_event ready[EDGES_PER_STEP];

	for (int i = epoll_wait(lines->epoll_fd, ready, ARRAY_SIZE(ready), 0); i > 0; i--)
		((struct line *)ready[i - 1].data.ptr)->has_edges = true;
}

/* A pulse that is over by the time it is read still counts, for this one step. */
static int read_level(struct line *line)
{
	int n_edges = line->has_edges && line->port->edge_fd >= 0 ? line->port->wait_edges(line->port, 0) : 0;
	int level = n_edges < 0 ? n_edges : line->port->get(line->port);

	line->has_edges = false;
	if (level < 0)
		return level;

	bool safe_level = line->role == LINE_INTERLOCK || line->inverted;
	bool pulsed = n_edges >= 2 && line->level == safe_level;

	line->level = level;
	return (pulsed ? !safe_level : line->level) != line->inverted;
}

static void take_level(const struct line *line, bool level, struct core_inputs *inputs)
{
	if (line->role == LINE_FEEDBACK)
		inputs->strings[line->string].feedback |= level << line->index;
	else if (line->role == LINE_ALERT)
		inputs->strings[line->string].alerts |= level << line->index;
	else if (line->role == LINE_INTERLOCK)
		inputs->interlock_closed = level;
	else if (line->role == LINE_STOP)
		inputs->emergency_stop = level;
	else
		inputs->insulation_fault = level;
}

static void report_problem(struct lines *lines, const struct line *line, struct core_inputs *inputs)
{
	const char *text = line->has_failed ? line->failed.text : line->missing.text;

	if (line->string >= 0 && !inputs->strings[line->string].gpio_problem)
		inputs->strings[line->string].gpio_problem = text;
	lines->coil_lost |= line->role == LINE_COIL;
	/* Without the heartbeat every contactor drops out, and none may come back without its precharge. */
	if (!inputs->gpio_problem && (line->string < 0 || (line->role == LINE_COIL && lines->heartbeat)))
		inputs->gpio_problem = text;
}

void lines_read(struct lines *lines, bool edges, struct core_inputs *inputs)
{
	*inputs = (struct core_inputs){ 0 };
	lines->coil_lost = false;
	if (edges)
		find_edges(lines);
	for (struct line *line = lines->all; line < lines->all + lines->n_lines; line++) {
		bool usable = atomic_load(&line->usable);

		if (usable && use_of(line) != GPIO_OUTPUT_FALSE) {
			int level = read_level(line);

			if (level >= 0)
				take_level(line, level, inputs);
			else
				give_back(lines, line);
		}
		if (!usable || line->failure_unreported)
			report_problem(lines, line, inputs);
		line->failure_unreported = false;
	}
}

bool lines_poll_edges(struct lines *lines)
{
	for (struct line *line = lines->all; line < lines->all + lines->n_lines; line++)
		if (use_of(line) == GPIO_INPUT_WITH_EDGES && atomic_load(&line->usable) &&
		    line->port->get(line->port) != line->level)
			return true;
	return false;
}

static void set(struct lines *lines, struct line *line, bool level)
{
	if (line->port->set(line->port, level) < 0)
		give_back(lines, line);
	else
		line->level = level;
}

void lines_drive(struct lines *lines, const struct core *core)
{
	/* Everything that opens goes first. */
	for (int level = 0; level <= 1; level++) {
		for (struct line *line = lines->all; line < lines->all + lines->n_lines; line++) {
			if (line->role != LINE_COIL || !atomic_load(&line->usable) || line->level == level)
				continue;
			if ((int)(core_contactors(core, (size_t)line->string) >> line->index & 1) == level)
				set(lines, line, level);
		}
	}
}

void lines_toggle_heartbeat(struct lines *lines)
{
	struct line *line = lines->heartbeat;

	if (line && atomic_load(&line->usable) && !lines->coil_lost)
		set(lines, line, !line->level);
}
