/* Wraps each port of a platform and describes every operation as "SECONDS KIND DEVICE WHAT [failed ERRNO]". */
#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bmsd/bus_linux.h"
#include "bus/trace_file.h"

/* The longest SPI frame in both directions. Anything longer ends in "...". */
#define LINE_SIZE (2 * 3 * SPI_TARGET_MAX_SIZE + 2 * PATH_SIZE)
#define ENDING_SIZE 32

struct trace {
	struct platform platform;
	struct platform *inner;
	struct clock *clock;
	struct trace_file *file;
	bool simulated;
};

union any_port {
	struct i2c_port i2c;
	struct spi_port spi;
	struct spi_target_port target;
	struct serial_port serial;
	struct gpio_port gpio;
	struct current_port current;
};

struct traced {
	union any_port port; /* first, so that a port of any kind points at its wrapper */
	union {
		struct i2c_port *i2c;
		struct spi_port *spi;
		struct spi_target_port *target;
		struct serial_port *serial;
		struct gpio_port *gpio;
		struct current_port *current;
	} inner;
	struct trace *trace;
	char name[PATH_SIZE + 16];
	size_t armed_size;

	/* A port belongs to one thread, so it can build its lines here. */
	size_t size;
	char line[LINE_SIZE + ENDING_SIZE];
};

static struct traced *wrapper_of(void *port)
{
	return port;
}

static uint64_t now_us(const struct traced *self)
{
	return clock_now_us(self->trace->clock);
}

PRINTF_LIKE(2, 3) static void add(struct traced *self, const char *format, ...)
{
	va_list arguments;
	size_t n;

	va_start(arguments, format);
	n = vsnprintf(self->line + self->size, LINE_SIZE - self->size + 1, format, arguments);
	va_end(arguments);
	self->size = MIN(self->size + n, LINE_SIZE);
}

static void add_bytes(struct traced *self, const uint8_t *data, size_t size)
{
	static const char digits[] = "0123456789abcdef";

	for (size_t i = 0; i < size; i++) {
		if (self->size + 3 > LINE_SIZE) {
			add(self, "   ");
			return;
		}
		self->line[self->size++] = ' ';
		self->line[self->size++] = digits[data[i] >> 4];
		self->line[self->size++] = digits[data[i] & 0xf];
	}
}

static void begin(struct traced *self, uint64_t time_us)
{
	self->size = 0;
	add(self, "%" PRIu64 ".%06" PRIu64 " %s%s", time_us / US_PER_S, time_us % US_PER_S,
	    self->trace->simulated ? "simulated " : "", self->name);
}

/* Sends the line off and returns `result`. */
static int end(struct traced *self, int result)
{
	const char *name = result < 0 ? strerrorname_np(-result) : "";

	self->size += snprintf(self->line + self->size, ENDING_SIZE, "%s%s%s\n", self->size == LINE_SIZE ? "..." : "",
			       result < 0 ? " failed " : "", name ? name : "?");
	trace_file_append(self->trace->file, self->line, self->size);
	return result;
}

static int note(struct traced *self, const char *what, int result)
{
	begin(self, now_us(self));
	add(self, " %s", what);
	return end(self, result);
}

static int i2c_transfer(struct i2c_port *port, const struct i2c_message *messages, size_t n_messages)
{
	struct traced *self = wrapper_of(port);
	int r;

	begin(self, now_us(self));
	r = self->inner.i2c->transfer(self->inner.i2c, messages, n_messages);
	for (size_t i = 0; i < n_messages; i++) {
		if (i == 0 || messages[i].address != messages[i - 1].address)
			add(self, " 0x%02x", messages[i].address);
		add(self, messages[i].read ? " read" : " write");
		if (r >= 0 || !messages[i].read)
			add_bytes(self, messages[i].data, messages[i].size);
	}
	return end(self, r);
}

static int spi_transfer(struct spi_port *port, const struct spi_frame *frames, size_t n_frames)
{
	struct traced *self = wrapper_of(port);
	uint64_t start_us = now_us(self);
	int r = self->inner.spi->transfer(self->inner.spi, frames, n_frames);

	for (const struct spi_frame *frame = frames; frame < frames + n_frames; frame++) {
		begin(self, start_us);
		add(self, frame->size ? " write" : " pulse");
		/* A frame that was answered in place no longer holds what was sent. */
		if (frame->tx && frame->tx != frame->rx)
			add_bytes(self, frame->tx, frame->size);
		if (r >= 0 && frame->rx && frame->size) {
			add(self, " read");
			add_bytes(self, frame->rx, frame->size);
		}
		if (frame->speed_hz)
			add(self, " speed_hz=%" PRIu32, frame->speed_hz);
		if (frame->hold_us)
			add(self, " hold_us=%u", frame->hold_us);
		if (frame->gap_us)
			add(self, " gap_us=%u", frame->gap_us);
		end(self, r);
	}
	return r;
}

static int target_arm(struct spi_target_port *port, size_t size)
{
	struct traced *self = wrapper_of(port);

	self->armed_size = size;
	begin(self, now_us(self));
	add(self, " arm %zu", size);
	return end(self, self->inner.target->arm(self->inner.target, size));
}

static int note_read(struct traced *self, const uint8_t *data, size_t size, int result)
{
	begin(self, now_us(self));
	add(self, result >= 0 && size == 0 ? " read nothing" : " read");
	if (result >= 0)
		add_bytes(self, data, size);
	return end(self, result);
}

static int target_collect(struct spi_target_port *port, uint8_t *data, uint64_t timeout_us)
{
	struct traced *self = wrapper_of(port);

	return note_read(self, data, self->armed_size,
			 self->inner.target->collect(self->inner.target, data, timeout_us));
}

static int serial_write(struct serial_port *port, const uint8_t *data, size_t size)
{
	struct traced *self = wrapper_of(port);

	begin(self, now_us(self));
	add(self, " write");
	add_bytes(self, data, size);
	return end(self, self->inner.serial->write(self->inner.serial, data, size));
}

static int serial_read(struct serial_port *port, uint8_t *data, size_t size, uint64_t timeout_us)
{
	struct traced *self = wrapper_of(port);
	int r = self->inner.serial->read(self->inner.serial, data, size, timeout_us);

	return note_read(self, data, MAX(r, 0), r);
}

static int serial_discard_input(struct serial_port *port)
{
	struct traced *self = wrapper_of(port);

	return note(self, "discard", self->inner.serial->discard_input(self->inner.serial));
}

static int gpio_set(struct gpio_port *port, bool level)
{
	struct traced *self = wrapper_of(port);

	return note(self, level ? "set 1" : "set 0", self->inner.gpio->set(self->inner.gpio, level));
}

static int note_number(struct traced *self, const char *what, int result)
{
	begin(self, now_us(self));
	add(self, " %s", what);
	if (result >= 0)
		add(self, " %d", result);
	return end(self, result);
}

static int gpio_get(struct gpio_port *port)
{
	struct traced *self = wrapper_of(port);

	return note_number(self, "get", self->inner.gpio->get(self->inner.gpio));
}

static int gpio_wait_edges(struct gpio_port *port, uint64_t timeout_us)
{
	struct traced *self = wrapper_of(port);

	return note_number(self, "edges", self->inner.gpio->wait_edges(self->inner.gpio, timeout_us));
}

static int current_read(struct current_port *port, double *current_a)
{
	struct traced *self = wrapper_of(port);
	int r = self->inner.current->read(self->inner.current, current_a);

	begin(self, now_us(self));
	add(self, " read");
	if (r >= 0)
		add(self, " %.3f A", *current_a);
	return end(self, r);
}

static int current_read_shunt(struct current_port *port, double *shunt_ohm)
{
	struct traced *self = wrapper_of(port);
	int r = self->inner.current->read_shunt(self->inner.current, shunt_ohm);

	begin(self, now_us(self));
	add(self, " shunt");
	if (r >= 0)
		add(self, " %g ohm", *shunt_ohm);
	return end(self, r);
}

#define DEFINE_CLOSE(kind, type) \
	static void kind##_close(struct type *port) \
	{ \
		struct traced *self = wrapper_of(port); \
\
		PORT_CLOSE(self->inner.kind); \
		note(self, "close", 0); \
		free(self); \
	}

DEFINE_CLOSE(i2c, i2c_port)
DEFINE_CLOSE(spi, spi_port)
DEFINE_CLOSE(target, spi_target_port)
DEFINE_CLOSE(serial, serial_port)
DEFINE_CLOSE(gpio, gpio_port)
DEFINE_CLOSE(current, current_port)

/* Makes a wrapper and begins its "open" line. */
static struct traced *begin_open(struct platform *platform, const char *kind, const char *device, struct error *error)
{
	struct traced *self = calloc(1, sizeof(*self));

	if (!self) {
		error_set(error, -ENOMEM, "out of memory");
		return NULL;
	}

	self->trace = CONTAINER_OF(platform, struct trace, platform);
	snprintf(self->name, sizeof(self->name), "%s %s", kind, device);
	/* The device stays one word of one line, whatever the configuration calls it. */
	for (char *c = self->name + strlen(kind) + 1; *c; c++)
		if ((unsigned char)*c <= ' ' || *c == '\x7f')
			*c = '?';
	begin(self, now_us(self));
	add(self, " open");
	return self;
}

static int end_open(struct traced *self, int result)
{
	if (end(self, result) < 0)
		free(self);
	return result;
}

static int open_i2c(struct platform *platform, const char *device, struct i2c_port **ret, struct error *error)
{
	struct traced *self = begin_open(platform, "i2c", device, error);
	int r;

	if (!self)
		return -ENOMEM;

	self->port.i2c = (struct i2c_port){ i2c_transfer, i2c_close };
	r = end_open(self, self->trace->inner->open_i2c(self->trace->inner, device, &self->inner.i2c, error));
	if (r >= 0)
		*ret = &self->port.i2c;
	return r;
}

static int open_spi(struct platform *platform, const char *device, const struct spi_settings *settings,
		    struct spi_port **ret, struct error *error)
{
	struct traced *self = begin_open(platform, "spi", device, error);
	int r;

	if (!self)
		return -ENOMEM;

	self->port.spi = (struct spi_port){ spi_transfer, spi_close };
	add(self, " mode=%u speed_hz=%" PRIu32, settings->mode, settings->speed_hz);
	r = end_open(self, self->trace->inner->open_spi(self->trace->inner, device, settings, &self->inner.spi, error));
	if (r >= 0)
		*ret = &self->port.spi;
	return r;
}

static int open_spi_target(struct platform *platform, const char *device, const struct spi_settings *settings,
			   struct spi_target_port **ret, struct error *error)
{
	struct traced *self = begin_open(platform, "spi-target", device, error);
	int r;

	if (!self)
		return -ENOMEM;

	self->port.target = (struct spi_target_port){ target_arm, target_collect, target_close };
	add(self, " mode=%u", settings->mode);
	r = end_open(self, self->trace->inner->open_spi_target(self->trace->inner, device, settings,
							       &self->inner.target, error));
	if (r >= 0)
		*ret = &self->port.target;
	return r;
}

static int open_serial(struct platform *platform, const char *device, uint32_t baud, struct serial_port **ret,
		       struct error *error)
{
	struct traced *self = begin_open(platform, "uart", device, error);
	int r;

	if (!self)
		return -ENOMEM;

	self->port.serial = (struct serial_port){ serial_write, serial_read, serial_discard_input, serial_close };
	add(self, " baud=%" PRIu32, baud);
	r = end_open(self,
		     self->trace->inner->open_serial(self->trace->inner, device, baud, &self->inner.serial, error));
	if (r >= 0)
		*ret = &self->port.serial;
	return r;
}

static int open_gpio(struct platform *platform, const struct gpio_config *line, enum gpio_use use,
		     struct gpio_port **ret, struct error *error)
{
	static const char *const uses[] = {
		[GPIO_INPUT] = "input",
		[GPIO_INPUT_WITH_EDGES] = "input edges",
		[GPIO_OUTPUT_FALSE] = "output 0",
		[GPIO_OUTPUT_TRUE] = "output 1",
	};
	char name[PATH_SIZE];
	struct traced *self;
	int r;

	if (line->line_name[0])
		snprintf(name, sizeof(name), "%s:%s", line->chip, line->line_name);
	else
		snprintf(name, sizeof(name), "%s:%u", line->chip, line->line);
	self = begin_open(platform, "gpio", name, error);
	if (!self)
		return -ENOMEM;

	add(self, " %s%s", uses[use], line->active_low ? " active_low" : "");
	r = end_open(self, self->trace->inner->open_gpio(self->trace->inner, line, use, &self->inner.gpio, error));
	if (r < 0)
		return r;

	self->port.gpio =
		(struct gpio_port){ gpio_set, gpio_get, gpio_wait_edges, gpio_close, self->inner.gpio->edge_fd };
	*ret = &self->port.gpio;
	return 0;
}

static int open_hwmon(struct platform *platform, const char *device, struct current_port **ret, struct error *error)
{
	struct traced *self = begin_open(platform, "hwmon", device, error);
	int r;

	if (!self)
		return -ENOMEM;

	self->port.current = (struct current_port){ current_read, current_close };
	r = end_open(self, self->trace->inner->open_hwmon(self->trace->inner, device, &self->inner.current, error));
	if (r < 0)
		return r;

	if (self->inner.current->read_shunt)
		self->port.current.read_shunt = current_read_shunt;
	*ret = &self->port.current;
	return r;
}

int trace_platform_new(struct platform *inner, struct clock *clock, const char *path, bool simulated,
		       struct platform **ret, struct error *error)
{
	const char *heading = simulated ? "# bmsd trace, version 1, simulated\n" : "# bmsd trace, version 1\n";
	struct trace *trace = calloc(1, sizeof(*trace));
	int r;

	if (!trace)
		return error_set(error, -ENOMEM, "out of memory");

	*trace = (struct trace){
		.platform = { open_i2c, open_spi, open_spi_target, open_serial, open_gpio, open_hwmon },
		.inner = inner,
		.clock = clock,
		.simulated = simulated,
	};
	r = trace_file_open(path, &trace->file, error);
	if (r < 0) {
		free(trace);
		return r;
	}

	trace_file_append(trace->file, heading, strlen(heading));
	*ret = &trace->platform;
	return 0;
}

void trace_platform_free(struct platform *platform)
{
	struct trace *trace;

	if (!platform)
		return;

	trace = CONTAINER_OF(platform, struct trace, platform);
	trace_file_close(trace->file);
	free(trace);
}
