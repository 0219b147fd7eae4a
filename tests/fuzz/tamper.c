#include "tamper.h"

#include <errno.h>

#define MOST_RULES 8
#define MOST_ADDRESSES 256

static struct rule {
	enum tamper_kind kind;
	unsigned skip, count, address, offset, mask;
} rules[MOST_RULES];
static size_t n_added;

static uint16_t addresses[MOST_ADDRESSES];
static size_t n_addresses;

/* The simulator's own operations. It uses one function for all ports of a kind. */
static struct platform real_platform;
static struct i2c_port real_i2c;
static struct spi_port real_spi;
static struct spi_target_port real_target;
static struct serial_port real_serial;

void tamper_reset(void)
{
	n_added = n_addresses = 0;
}

void tamper_add(struct input *input)
{
	struct rule *rule = &rules[n_added++ % MOST_RULES];

	rule->kind = input_byte(input) % TAMPER_KINDS;
	rule->skip = input_byte(input);
	rule->count = input_byte(input);
	rule->address = input_word(input);
	rule->offset = input_byte(input);
	rule->mask = input_word(input);
}

size_t tamper_addresses(const uint16_t **ret)
{
	*ret = addresses;
	return n_addresses;
}

static bool is_due(struct rule *rule)
{
	if (rule->skip > 0) {
		rule->skip--;
		return false;
	}
	if (rule->count == 0)
		return false;
	rule->count--;
	return true;
}

static void flip(const struct rule *rule, uint8_t *bytes, size_t size)
{
	bytes[rule->offset % size] ^= (uint8_t)rule->mask;
	bytes[(rule->offset + 1) % size] ^= (uint8_t)(rule->mask >> 8);
}

static void note_address(unsigned address)
{
	size_t i = 0;

	while (i < n_addresses && addresses[i] != address)
		i++;
	if (i == n_addresses && i < MOST_ADDRESSES)
		addresses[n_addresses++] = (uint16_t)address;
}

uint8_t *tamper_forge(unsigned address, const uint8_t *reply, size_t size)
{
	uint8_t *copy = NULL;

	note_address(address);
	for (struct rule *rule = rules; size > 0 && rule < rules + MIN(n_added, MOST_RULES); rule++) {
		bool applies =
			rule->kind == TAMPER_FORGE_ANY || (rule->kind == TAMPER_FORGE && rule->address == address);

		if (!applies || !is_due(rule))
			continue;
		if (!copy)
			copy = input_bytes(&(struct input){ reply, size }, size);
		flip(rule, copy, size);
	}
	return copy;
}

/* What a port's call returns, which was `result`. */
static int spoil(int result, uint8_t *received, size_t size)
{
	static const int errors[] = { EIO, ETIMEDOUT, ENODEV, ENXIO, EREMOTEIO, EAGAIN };

	for (struct rule *rule = rules; result >= 0 && rule < rules + MIN(n_added, MOST_RULES); rule++) {
		if (rule->kind == TAMPER_WIRE && received && size > 0 && is_due(rule))
			flip(rule, received, size);
		if (rule->kind == TAMPER_FAIL && is_due(rule))
			result = -errors[rule->offset % ARRAY_SIZE(errors)];
	}
	return result;
}

static int i2c_transfer(struct i2c_port *port, const struct i2c_message *messages, size_t n_messages)
{
	const struct i2c_message *last = &messages[n_messages - 1];

	return spoil(real_i2c.transfer(port, messages, n_messages), last->read ? last->data : NULL, last->size);
}

static int spi_transfer(struct spi_port *port, const struct spi_frame *frames, size_t n_frames)
{
	int r = real_spi.transfer(port, frames, n_frames);

	for (size_t i = 0; i < n_frames; i++)
		r = spoil(r, frames[i].rx, frames[i].size);
	return r;
}

static size_t armed_size;

static int target_arm(struct spi_target_port *port, size_t size)
{
	armed_size = size;
	return real_target.arm(port, size);
}

static int target_collect(struct spi_target_port *port, uint8_t *data, uint64_t timeout_us)
{
	return spoil(real_target.collect(port, data, timeout_us), data, armed_size);
}

static int serial_read(struct serial_port *port, uint8_t *data, size_t size, uint64_t timeout_us)
{
	int r = real_serial.read(port, data, size, timeout_us);

	return spoil(r, data, (size_t)MAX(r, 0));
}

static int open_i2c(struct platform *platform, const char *device, struct i2c_port **ret, struct error *error)
{
	REQUIRE(real_platform.open_i2c(platform, device, ret, error) == 0);
	real_i2c = **ret;
	(*ret)->transfer = i2c_transfer;
	return 0;
}

static int open_spi(struct platform *platform, const char *device, const struct spi_settings *settings,
		    struct spi_port **ret, struct error *error)
{
	REQUIRE(real_platform.open_spi(platform, device, settings, ret, error) == 0);
	real_spi = **ret;
	(*ret)->transfer = spi_transfer;
	return 0;
}

static int open_target(struct platform *platform, const char *device, const struct spi_settings *settings,
		       struct spi_target_port **ret, struct error *error)
{
	REQUIRE(real_platform.open_spi_target(platform, device, settings, ret, error) == 0);
	real_target = **ret;
	(*ret)->arm = target_arm;
	(*ret)->collect = target_collect;
	return 0;
}

static int open_serial(struct platform *platform, const char *device, uint32_t baud, struct serial_port **ret,
		       struct error *error)
{
	REQUIRE(real_platform.open_serial(platform, device, baud, ret, error) == 0);
	real_serial = **ret;
	(*ret)->read = serial_read;
	return 0;
}

struct platform *tamper_platform(struct platform *simulated)
{
	real_platform = *simulated;
	simulated->open_i2c = open_i2c;
	simulated->open_spi = open_spi;
	simulated->open_spi_target = open_target;
	simulated->open_serial = open_serial;
	return simulated;
}
