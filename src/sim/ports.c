/* The simulator's platform, with its I2C, SPI and hwmon ports. */
#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "sim/link.h"

#define I2C_USUAL_HZ 400000
#define I2C_BITS_PER_BYTE 9
#define I2C_MAX_MESSAGES 42 /* as in i2c-dev */
#define SPI_LEAST_GAP_US 1

struct sim_i2c {
	struct i2c_port port;
	struct sim_handle handle;
};

struct sim_spi {
	struct spi_port port;
	struct sim_handle handle;
	struct spi_settings settings;
};

struct sim_hwmon {
	struct current_port port;
	struct sim *sim;
	struct sim_string *string;
	unsigned host;
};

static int no_such_device(const char *device, struct error *error)
{
	return error_set(error, -ENOENT, "%s is no device of this kind in the simulated pack", device);
}

int sim_handle_open(struct platform *platform, const char *device,
		    bool (*names)(const struct bus_config *bus, const char *device), struct sim_handle *ret,
		    struct error *error)
{
	struct sim *sim = CONTAINER_OF(platform, struct sim, platform);

	for (struct sim_string *string = sim->strings; string < sim->strings_end; string++) {
		for (struct sim_chain *chain = string->chains; chain < string->chains_end; chain++) {
			if (!names(&chain->config->bus, device))
				continue;

			sim_lock(sim);
			bool unplugged = chain->faults.unplugged;
			*ret = (struct sim_handle){ .chain = chain, .host = sim->host, .plug = chain->plug };
			sim_unlock(sim);
			if (unplugged)
				return error_set(error, -ENOENT, "%s is unplugged; `bmsctl sim link ok` plugs it in",
						 device);
			return 0;
		}
	}
	return no_such_device(device, error);
}

static bool is_at(const struct sim_chain *chain, const char *device, unsigned address)
{
	const struct bus_config *bus = &chain->config->bus;

	return bus->type == BUS_I2C && bus->address == address && strcmp(bus->device, device) == 0;
}

/* Chains may share an I2C bus, and then the address says which is meant. */
static struct sim_handle addressed(const struct sim_handle *handle, unsigned address)
{
	struct sim *sim = handle->chain->sim;
	const char *device = handle->chain->config->bus.device;

	if (handle->chain->config->bus.address == address)
		return *handle;

	for (struct sim_string *string = sim->strings; string < sim->strings_end; string++) {
		for (struct sim_chain *chain = string->chains; chain < string->chains_end; chain++) {
			if (!is_at(chain, device, address))
				continue;

			sim_lock(sim);
			struct sim_handle other = { .chain = chain, .host = handle->host, .plug = chain->plug };
			other.plug += chain->faults.unplugged;
			sim_unlock(sim);
			return other;
		}
	}
	return *handle;
}

static int i2c_exchange(struct sim_chain *chain, const struct i2c_message *messages, size_t n_messages)
{
	uint32_t speed_hz = chain->config->bus.speed_hz > 0 ? chain->config->bus.speed_hz : I2C_USUAL_HZ;
	struct i2c_message seen[I2C_MAX_MESSAGES];
	uint64_t now_us = sim_chain_model_us(chain), n_bits = 1;
	size_t n_sent = 0;
	int r = -ENXIO;

	if (sim_link_carries(chain)) {
		memcpy(seen, messages, n_messages * sizeof(*seen));
		if (!seen->read && sim_link_garble(chain, seen->data, seen->size) != seen->data)
			seen->data = chain->buffers->request;
		r = chain->model->i2c(chain->chips, seen, n_messages, now_us);
	}
	if (r < 0) {
		sim_link_sent(chain, 1, sim_wire_us(I2C_BITS_PER_BYTE + 2, speed_hz));
		return r;
	}

	for (const struct i2c_message *message = messages; message < messages + n_messages; message++) {
		n_bits += 1 + I2C_BITS_PER_BYTE * (1 + message->size);
		n_sent += 1 + (message->read ? 0 : message->size);
		if (message->read)
			sim_link_receive(chain, message->data,
					 sim_link_repeat(chain, message->data, message->size, true));
	}
	sim_link_sent(chain, n_sent, sim_wire_us(n_bits, speed_hz));
	return 0;
}

static int i2c_transfer(struct i2c_port *port, const struct i2c_message *messages, size_t n_messages)
{
	if (n_messages == 0 || n_messages > I2C_MAX_MESSAGES)
		return -EINVAL;
	for (size_t i = 0; i < n_messages; i++)
		if (messages[i].size > SIM_FRAME_SIZE)
			return -EMSGSIZE;

	struct sim_handle handle = addressed(&CONTAINER_OF(port, struct sim_i2c, port)->handle, messages->address);
	int r = sim_link_begin(&handle);

	if (r < 0)
		return r;
	r = i2c_exchange(handle.chain, messages, n_messages);
	sim_link_end(handle.chain);
	return r;
}

static void i2c_close(struct i2c_port *port)
{
	free(port);
}

static bool names_i2c(const struct bus_config *bus, const char *device)
{
	return bus->type == BUS_I2C && strcmp(bus->device, device) == 0;
}

static int open_i2c(struct platform *platform, const char *device, struct i2c_port **ret, struct error *error)
{
	struct sim_handle handle;
	struct sim_i2c *i2c;
	int r = sim_handle_open(platform, device, names_i2c, &handle, error);

	if (r < 0)
		return r;
	i2c = malloc(sizeof(*i2c));
	if (!i2c)
		return error_set(error, -ENOMEM, "out of memory");

	*i2c = (struct sim_i2c){ { .transfer = i2c_transfer, .close = i2c_close }, handle };
	*ret = &i2c->port;
	return 0;
}

static void spi_exchange(struct sim_chain *chain, const struct spi_settings *settings, const struct spi_frame *given)
{
	static const uint8_t zeros[SIM_FRAME_SIZE];
	struct spi_frame frame = *given;

	frame.tx = given->tx ? given->tx : zeros;
	frame.rx = chain->buffers->replies[1];
	frame.speed_hz = given->speed_hz > 0 ? given->speed_hz : settings->speed_hz;
	memset(frame.rx, 0, frame.size);

	uint64_t now_us = sim_chain_model_us(chain);
	bool tpl = chain->config->bus.type == BUS_TPL;

	if (tpl) {
		sim_transceiver_send(chain, settings->mode, &frame);
	} else if (sim_link_carries(chain)) {
		frame.tx = sim_link_garble(chain, frame.tx, frame.size);
		chain->model->spi(chain->chips, settings->mode, &frame, now_us);
	}
	if (given->rx && !tpl)
		sim_link_receive(chain, frame.rx, sim_link_repeat(chain, frame.rx, frame.size, true));
	if (given->rx)
		memcpy(given->rx, frame.rx, frame.size);

	sim_link_sent(chain, frame.size,
		      sim_wire_us(frame.size * CHAR_BIT, frame.speed_hz) + frame.hold_us +
			      MAX(frame.gap_us, SPI_LEAST_GAP_US));
}

static int spi_transfer(struct spi_port *port, const struct spi_frame *frames, size_t n_frames)
{
	struct sim_spi *spi = CONTAINER_OF(port, struct sim_spi, port);
	int r;

	for (size_t i = 0; i < n_frames; i++)
		if (frames[i].size > SIM_FRAME_SIZE)
			return -EMSGSIZE;

	r = sim_link_begin(&spi->handle);
	if (r < 0)
		return r;
	for (size_t i = 0; i < n_frames; i++)
		spi_exchange(spi->handle.chain, &spi->settings, &frames[i]);
	sim_link_end(spi->handle.chain);
	return 0;
}

static void spi_close(struct spi_port *port)
{
	free(port);
}

static bool names_spi(const struct bus_config *bus, const char *device)
{
	return bus->type != BUS_I2C && bus->type != BUS_UART && strcmp(bus->device, device) == 0;
}

static int open_spi(struct platform *platform, const char *device, const struct spi_settings *settings,
		    struct spi_port **ret, struct error *error)
{
	struct sim_handle handle;
	struct sim_spi *spi;
	int r = sim_handle_open(platform, device, names_spi, &handle, error);

	if (r < 0)
		return r;
	if (settings->mode > 3 || settings->speed_hz == 0)
		return error_set(error, -EINVAL, "%s has no mode %u at %u Hz", device, settings->mode,
				 settings->speed_hz);
	spi = malloc(sizeof(*spi));
	if (!spi)
		return error_set(error, -ENOMEM, "out of memory");

	*spi = (struct sim_spi){ { .transfer = spi_transfer, .close = spi_close }, handle, *settings };
	*ret = &spi->port;
	return 0;
}

static int hwmon_read(struct current_port *port, double *current_a)
{
	struct sim_hwmon *hwmon = CONTAINER_OF(port, struct sim_hwmon, port);

	if (hwmon->host != hwmon->sim->host)
		return -ENODEV;

	/* The first chain reads it, and that chain's clock may be ahead of the pack's. */
	uint64_t now_us = sim_chain_now_us(hwmon->string->chains);

	sim_lock(hwmon->sim);
	double sensed_a = sim_sensor_current_a(hwmon->string, now_us), range_a = hwmon->string->config->current.range_a;

	/* The kernel gives whole milliamperes, and the end of the range with no error. */
	*current_a = round(fmax(fmin(sensed_a, range_a), -range_a) * 1e3) / 1e3;
	sim_unlock(hwmon->sim);
	return 0;
}

static void hwmon_close(struct current_port *port)
{
	free(port);
}

static int open_hwmon(struct platform *platform, const char *device, struct current_port **ret, struct error *error)
{
	struct sim *sim = CONTAINER_OF(platform, struct sim, platform);

	for (struct sim_string *string = sim->strings; string < sim->strings_end; string++) {
		const struct current_config *config = &string->config->current;

		if (config->type != CURRENT_HWMON || strcmp(config->device, device) != 0)
			continue;

		struct sim_hwmon *hwmon = malloc(sizeof(*hwmon));

		if (!hwmon)
			return error_set(error, -ENOMEM, "out of memory");
		*hwmon = (struct sim_hwmon){ { .read = hwmon_read, .close = hwmon_close }, sim, string, sim->host };
		*ret = &hwmon->port;
		return 0;
	}
	return no_such_device(device, error);
}

void sim_platform_init(struct sim *sim)
{
	sim->platform = (struct platform){
		.open_i2c = open_i2c,
		.open_spi = open_spi,
		.open_spi_target = sim_open_spi_target,
		.open_serial = sim_open_serial,
		.open_gpio = sim_open_gpio,
		.open_hwmon = open_hwmon,
	};
}
