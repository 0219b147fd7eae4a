/*
 * Both versions of the GPIO character device, for one line a request. The simulator's levels are logical by the rig's
 * configuration and the program's by its request, so they meet as electrical levels: a forgotten active_low shows.
 */
#include <fcntl.h>
#include <limits.h>
#include <linux/gpio.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include "bmsd/bus_linux.h"
#include "rig.h"

#define KERNEL_EDGE_QUEUE 16

struct line_request {
	unsigned n_lines, offset;
	const char *consumer;
	bool active_low, output, level, edges, abi_v2;
};

static struct line *find_line(struct session *session, unsigned offset)
{
	struct rig *rig = session->rig;

	for (struct line *line = rig->lines; line < rig->lines + rig->n_lines; line++)
		if (line->chip == session->node && line->offset == offset)
			return line;
	return NULL;
}

int line_level(const struct line *line)
{
	int level;

	if (!line->port)
		return -ENODATA;
	if (line->output)
		return line->driven_high;

	level = line->port->get(line->port);
	return level < 0 ? level : level != line->config->active_low;
}

static int drive(struct line *line, bool high)
{
	line->n_changes += high != line->driven_high;
	line->driven_high = high;
	return line->port->set(line->port, high != line->config->active_low);
}

static int open_port(struct rig *rig, struct line *line, const struct line_request *request)
{
	bool high = request->level != request->active_low;
	enum gpio_use use = request->edges ? GPIO_INPUT_WITH_EDGES : GPIO_INPUT;

	/* An output that was released is taken over without a glitch. */
	if (line->port && line->output && request->output)
		return drive(line, high);

	PORT_CLOSE(line->port);
	line->output = request->output;
	line->driven_high = high;
	if (request->output)
		use = high != line->config->active_low ? GPIO_OUTPUT_TRUE : GPIO_OUTPUT_FALSE;
	return rig->platform->open_gpio(rig->platform, line->config, use, &line->port, NULL);
}

static int request_line(struct session *session, struct line_request request)
{
	struct line *line = find_line(session, request.offset);
	char path[PATH_MAX];
	int number, r;

	if (request.n_lines != 1 || request.offset >= GPIO_CHIP_LINES || (request.output && request.edges))
		return -EINVAL;
	if (!line || line->owner)
		return -EBUSY;

	number = (int)(line - session->rig->lines);
	snprintf(path, sizeof(path), "%s/" RIG_EDGES, session->rig->directory, number);
	unlink(path);
	if (mkfifo(path, 0644) < 0 || (session->edge_pipe = open(path, O_RDWR | O_CLOEXEC | O_NONBLOCK)) < 0)
		return -errno;

	r = open_port(session->rig, line, &request);
	if (r < 0)
		return r;

	line->owner = session;
	snprintf(line->consumer, sizeof(line->consumer), "%.*s", GPIO_MAX_NAME_SIZE - 1, request.consumer);
	session->line = line;
	session->active_low = request.active_low;
	session->abi_v2 = request.abi_v2;
	session->edge_source = request.edges ? line->port->edge_fd : -1;
	return number;
}

static struct line_request from_handle_request(const struct gpiohandle_request *request)
{
	return (struct line_request){
		.n_lines = request->lines,
		.offset = request->lineoffsets[0],
		.consumer = request->consumer_label,
		.active_low = request->flags & GPIOHANDLE_REQUEST_ACTIVE_LOW,
		.output = request->flags & GPIOHANDLE_REQUEST_OUTPUT,
		.level = request->default_values[0],
	};
}

static struct line_request from_event_request(const struct gpioevent_request *request)
{
	return (struct line_request){
		.n_lines = 1,
		.offset = request->lineoffset,
		.consumer = request->consumer_label,
		.active_low = request->handleflags & GPIOHANDLE_REQUEST_ACTIVE_LOW,
		.output = request->handleflags & GPIOHANDLE_REQUEST_OUTPUT,
		.edges = request->eventflags == GPIOEVENT_REQUEST_BOTH_EDGES,
	};
}

static struct line_request from_v2_request(const struct gpio_v2_line_request *request)
{
	const struct gpio_v2_line_config *config = &request->config;
	uint64_t flags = config->flags, values = 0;

	for (size_t i = 0; i < MIN(config->num_attrs, GPIO_V2_LINE_NUM_ATTRS_MAX); i++) {
		const struct gpio_v2_line_attribute *attribute = &config->attrs[i].attr;

		if ((config->attrs[i].mask & 1) && attribute->id == GPIO_V2_LINE_ATTR_ID_FLAGS)
			flags = attribute->flags;
		if ((config->attrs[i].mask & 1) && attribute->id == GPIO_V2_LINE_ATTR_ID_OUTPUT_VALUES)
			values = attribute->values;
	}
	return (struct line_request){
		.n_lines = request->num_lines,
		.offset = request->offsets[0],
		.consumer = request->consumer,
		.active_low = flags & GPIO_V2_LINE_FLAG_ACTIVE_LOW,
		.output = flags & GPIO_V2_LINE_FLAG_OUTPUT,
		.level = values & 1,
		.edges = (flags & GPIO_V2_LINE_FLAG_EDGE_RISING) && (flags & GPIO_V2_LINE_FLAG_EDGE_FALLING),
		.abi_v2 = true,
	};
}

static int describe_chip(const struct node *chip, struct gpiochip_info *info)
{
	*info = (struct gpiochip_info){ .lines = GPIO_CHIP_LINES };
	snprintf(info->name, sizeof(info->name), "%s", basename(chip->path));
	snprintf(info->label, sizeof(info->label), "%s", chip->name);
	return 0;
}

static int describe_line(struct session *session, unsigned offset, char *name, char *consumer)
{
	const struct line *line = find_line(session, offset);

	if (offset >= GPIO_CHIP_LINES)
		return -EINVAL;

	snprintf(name, GPIO_MAX_NAME_SIZE, "%s", line ? line->config->line_name : "");
	snprintf(consumer, GPIO_MAX_NAME_SIZE, "%s", !line ? "another-driver" : line->owner ? line->consumer : "");
	return 0;
}

static int serve_chip(struct session *session, void *argument)
{
	struct gpio_v2_line_info *info_v2 = argument;
	struct gpioline_info *info_v1 = argument;

	switch (session->request.ioctl) {
	case GPIO_GET_CHIPINFO_IOCTL:
		return describe_chip(session->node, argument);
	case GPIO_GET_LINEINFO_IOCTL:
		return describe_line(session, info_v1->line_offset, info_v1->name, info_v1->consumer);
	case GPIO_V2_GET_LINEINFO_IOCTL:
		return describe_line(session, info_v2->offset, info_v2->name, info_v2->consumer);
	case GPIO_GET_LINEHANDLE_IOCTL:
		return request_line(session, from_handle_request(argument));
	case GPIO_GET_LINEEVENT_IOCTL:
		return request_line(session, from_event_request(argument));
	case GPIO_V2_GET_LINE_IOCTL:
		return request_line(session, from_v2_request(argument));
	default:
		return -EINVAL;
	}
}

static int get_value(const struct session *session)
{
	int high = line_level(session->line);

	return high < 0 ? high : high != session->active_low;
}

static bool queue_edge(struct session *session, bool rising)
{
	uint64_t now_ns = clock_now_us(linux_clock()) * 1000;
	struct gpioevent_data v1 = { now_ns, rising ? GPIOEVENT_EVENT_RISING_EDGE : GPIOEVENT_EVENT_FALLING_EDGE };
	struct gpio_v2_line_event v2 = {
		.timestamp_ns = now_ns,
		.id = rising ? GPIO_V2_LINE_EVENT_RISING_EDGE : GPIO_V2_LINE_EVENT_FALLING_EDGE,
		.offset = session->line->offset,
	};
	size_t size = session->abi_v2 ? sizeof(v2) : sizeof(v1);
	int queued = 0;

	ioctl(session->edge_pipe, FIONREAD, &queued);
	return (size_t)queued < KERNEL_EDGE_QUEUE * size &&
	       write(session->edge_pipe, session->abi_v2 ? (void *)&v2 : (void *)&v1, size) > 0;
}

/* The simulator only counts edges. They alternate, and the last one led to the present level. */
static void forward_edges(struct session *session)
{
	struct gpio_port *port = session->line->port;
	int n = port->wait_edges(port, 0);
	bool value = get_value(session) > 0;

	while (n > 0 && queue_edge(session, value == (n % 2 == 1)))
		n--;
}

static int set_value(struct session *session, bool value)
{
	struct rig *rig = session->rig;
	int r = session->line->output ? drive(session->line, value != session->active_low) : -EPERM;

	/* A pin that answers this one within microseconds must not have to wait for its own thread. */
	for (struct line *line = rig->lines; line < rig->lines + rig->n_lines; line++)
		if (line->owner && line->owner->edge_source >= 0)
			forward_edges(line->owner);
	return r;
}

static int serve_line(struct session *session, void *argument)
{
	struct gpio_v2_line_values *values_v2 = argument;
	struct gpiohandle_data *values_v1 = argument;
	int value;

	switch (session->request.ioctl) {
	case GPIOHANDLE_SET_LINE_VALUES_IOCTL:
		return set_value(session, values_v1->values[0]);
	case GPIO_V2_LINE_SET_VALUES_IOCTL:
		return values_v2->mask & 1 ? set_value(session, values_v2->bits & 1) : -EINVAL;
	case GPIOHANDLE_GET_LINE_VALUES_IOCTL:
		value = get_value(session);
		values_v1->values[0] = value > 0;
		return MIN(value, 0);
	case GPIO_V2_LINE_GET_VALUES_IOCTL:
		value = get_value(session);
		values_v2->bits = value > 0;
		return MIN(value, 0);
	default:
		return -EINVAL;
	}
}

int gpiochip_ioctl(struct session *session)
{
	int r;

	session->out_size = session->request.size;
	memcpy(session->out, session->in, session->out_size);

	pthread_mutex_lock(&session->rig->lock);
	r = session->line ? serve_line(session, session->out) : serve_chip(session, session->out);
	pthread_mutex_unlock(&session->rig->lock);
	return r;
}

void gpiochip_forward_edges(struct session *session)
{
	pthread_mutex_lock(&session->rig->lock);
	forward_edges(session);
	pthread_mutex_unlock(&session->rig->lock);
}

void gpiochip_release(struct session *session)
{
	struct line *line = session->line;

	if (line) {
		bool kept = line->output && session->rig->keep_outputs;

		pthread_mutex_lock(&session->rig->lock);
		line->owner = NULL;
		if (line->output && line->pulled && !kept)
			drive(line, line->config->active_low);
		if (!line->output)
			PORT_CLOSE(line->port);
		pthread_mutex_unlock(&session->rig->lock);
	}
	if (session->edge_pipe >= 0)
		close(session->edge_pipe);
}
