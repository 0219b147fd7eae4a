#include "conformance/tap.h"

#include <stdlib.h>

#include "testing.h"

/* Serves as any kind of port; `outer` comes first, so that each kind converts to it. */
struct tapped {
	union {
		struct i2c_port i2c;
		struct spi_port spi;
		struct spi_target_port target;
		struct serial_port serial;
	} outer;
	union {
		struct i2c_port *i2c;
		struct spi_port *spi;
		struct spi_target_port *target;
		struct serial_port *serial;
	} inner;
	struct tap *tap;
	size_t armed_size;
};

static struct tapped *tapped(void *port)
{
	return port;
}

static void receive(struct tap *tap, uint8_t *data, size_t size)
{
	size_t byte = tap->flip_bit / 8;

	if (byte >= tap->n_bytes && byte - tap->n_bytes < size)
		data[byte - tap->n_bytes] ^= BIT(tap->flip_bit % 8);
	tap->n_bytes += size;
}

static int i2c_transfer(struct i2c_port *port, const struct i2c_message *messages, size_t n_messages)
{
	struct i2c_port *inner = tapped(port)->inner.i2c;
	int r = inner->transfer(inner, messages, n_messages);

	for (size_t i = 0; r >= 0 && i < n_messages; i++)
		if (messages[i].read)
			receive(tapped(port)->tap, messages[i].data, messages[i].size);
	return r;
}

static int spi_transfer(struct spi_port *port, const struct spi_frame *frames, size_t n_frames)
{
	struct spi_port *inner = tapped(port)->inner.spi;
	int r = inner->transfer(inner, frames, n_frames);

	for (size_t i = 0; r >= 0 && i < n_frames; i++)
		if (frames[i].rx)
			receive(tapped(port)->tap, frames[i].rx, frames[i].size);
	return r;
}

static int target_arm(struct spi_target_port *port, size_t size)
{
	tapped(port)->armed_size = size;
	return tapped(port)->inner.target->arm(tapped(port)->inner.target, size);
}

static int target_collect(struct spi_target_port *port, uint8_t *data, uint64_t timeout_us)
{
	int r = tapped(port)->inner.target->collect(tapped(port)->inner.target, data, timeout_us);

	if (r >= 0)
		receive(tapped(port)->tap, data, tapped(port)->armed_size);
	return r;
}

static int serial_write(struct serial_port *port, const uint8_t *data, size_t size)
{
	return tapped(port)->inner.serial->write(tapped(port)->inner.serial, data, size);
}

static int serial_read(struct serial_port *port, uint8_t *data, size_t size, uint64_t timeout_us)
{
	int r = tapped(port)->inner.serial->read(tapped(port)->inner.serial, data, size, timeout_us);

	if (r > 0)
		receive(tapped(port)->tap, data, (size_t)r);
	return r;
}

static int serial_discard_input(struct serial_port *port)
{
	return tapped(port)->inner.serial->discard_input(tapped(port)->inner.serial);
}

#define DEFINE_CLOSE(kind, type) \
	static void kind##_close(struct type *port) \
	{ \
		PORT_CLOSE(tapped(port)->inner.kind); \
		free(port); \
	}
DEFINE_CLOSE(i2c, i2c_port)
DEFINE_CLOSE(spi, spi_port)
DEFINE_CLOSE(target, spi_target_port)
DEFINE_CLOSE(serial, serial_port)

static struct platform *behind(struct platform *platform)
{
	return CONTAINER_OF(platform, struct tap, platform)->inner;
}

static void *keep(struct platform *platform, const struct tapped *port)
{
	struct tapped *copy = malloc(sizeof(*copy));

	assert_non_null(copy);
	*copy = *port;
	copy->tap = CONTAINER_OF(platform, struct tap, platform);
	return copy;
}

static int open_i2c(struct platform *platform, const char *device, struct i2c_port **ret, struct error *error)
{
	struct tapped port = { .outer.i2c = { i2c_transfer, i2c_close } };
	int r = behind(platform)->open_i2c(behind(platform), device, &port.inner.i2c, error);

	if (r >= 0)
		*ret = keep(platform, &port);
	return r;
}

static int open_spi(struct platform *platform, const char *device, const struct spi_settings *settings,
		    struct spi_port **ret, struct error *error)
{
	struct tapped port = { .outer.spi = { spi_transfer, spi_close } };
	int r = behind(platform)->open_spi(behind(platform), device, settings, &port.inner.spi, error);

	if (r >= 0)
		*ret = keep(platform, &port);
	return r;
}

static int open_spi_target(struct platform *platform, const char *device, const struct spi_settings *settings,
			   struct spi_target_port **ret, struct error *error)
{
	struct tapped port = { .outer.target = { target_arm, target_collect, target_close } };
	int r = behind(platform)->open_spi_target(behind(platform), device, settings, &port.inner.target, error);

	if (r >= 0)
		*ret = keep(platform, &port);
	return r;
}

static int open_serial(struct platform *platform, const char *device, uint32_t baud, struct serial_port **ret,
		       struct error *error)
{
	struct tapped port = { .outer.serial = { serial_write, serial_read, serial_discard_input, serial_close } };
	int r = behind(platform)->open_serial(behind(platform), device, baud, &port.inner.serial, error);

	if (r >= 0)
		*ret = keep(platform, &port);
	return r;
}

static int open_gpio(struct platform *platform, const struct gpio_config *line, enum gpio_use use,
		     struct gpio_port **ret, struct error *error)
{
	return behind(platform)->open_gpio(behind(platform), line, use, ret, error);
}

void tap_init(struct tap *tap, struct platform *inner)
{
	*tap = (struct tap){
		.platform = { open_i2c, open_spi, open_spi_target, open_serial, open_gpio },
		.inner = inner,
		.flip_bit = TAP_NO_FLIP,
	};
}
