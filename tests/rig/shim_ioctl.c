/* Copies an ioctl's arguments to the rig and back, as the kernel copies them from and to user space. */
#include <linux/gpio.h>
#include <linux/i2c-dev.h>
#include <linux/i2c.h>
#include <linux/spi/spidev.h>
#include <string.h>
#include <time.h>

#include "shim.h"

struct parcel {
	size_t size;
	uint8_t bytes[RIG_MAX_PAYLOAD];
};

static bool pack(struct parcel *parcel, const void *data, size_t size)
{
	if (size > sizeof(parcel->bytes) - parcel->size)
		return false;
	memcpy(parcel->bytes + parcel->size, data, size);
	parcel->size += size;
	return true;
}

static void unpack(struct parcel *parcel, void *data, size_t size)
{
	memcpy(data, parcel->bytes + parcel->size, size);
	parcel->size += size;
}

static int exchange(struct shim_device *device, uint32_t code, uint32_t argument, struct parcel *parcel)
{
	struct rig_request request = { RIG_IOCTL, code, argument, parcel->size };

	parcel->size = 0;
	return shim_call(device->connection, request, parcel->bytes, sizeof(parcel->bytes));
}

static int i2c_transaction(struct shim_device *device, const struct i2c_rdwr_ioctl_data *transaction)
{
	const struct i2c_msg *first = transaction->msgs, *end = first + transaction->nmsgs;
	struct parcel parcel;
	int r;

	parcel.size = 0;
	if (!pack(&parcel, first, transaction->nmsgs * sizeof(*first)))
		return -EINVAL;
	for (const struct i2c_msg *message = first; message < end; message++)
		if (!(message->flags & I2C_M_RD) && !pack(&parcel, message->buf, message->len))
			return -ENOMEM;

	r = exchange(device, I2C_RDWR, transaction->nmsgs, &parcel);
	for (const struct i2c_msg *message = first; r >= 0 && message < end; message++)
		if (message->flags & I2C_M_RD)
			unpack(&parcel, message->buf, message->len);
	return r;
}

static uint64_t now_us(void)
{
	struct timespec now;

	clock_gettime(CLOCK_BOOTTIME, &now);
	return (uint64_t)now.tv_sec * US_PER_S + (uint64_t)now.tv_nsec / 1000;
}

static void *user_pointer(uint64_t address)
{
	return (void *)(uintptr_t)address;
}

static int spi_message(struct shim_device *device, uint32_t code, const struct spi_ioc_transfer *first)
{
	const struct spi_ioc_transfer *end = first + _IOC_SIZE(code) / sizeof(*first);
	uint64_t idle_us = now_us() - device->message_end_us;
	struct parcel parcel;
	int r;

	parcel.size = 0;
	pack(&parcel, first, _IOC_SIZE(code));
	for (const struct spi_ioc_transfer *transfer = first; transfer < end; transfer++)
		if (transfer->tx_buf && !pack(&parcel, user_pointer(transfer->tx_buf), transfer->len))
			return -EMSGSIZE;

	r = exchange(device, code, MIN(idle_us, UINT32_MAX), &parcel);
	for (const struct spi_ioc_transfer *transfer = first; r >= 0 && transfer < end; transfer++)
		if (transfer->rx_buf)
			unpack(&parcel, user_pointer(transfer->rx_buf), transfer->len);
	device->message_end_us = now_us();
	return r;
}

/* For an argument without pointers in it. */
static int flat_ioctl(int connection, uint32_t code, void *argument, size_t size)
{
	return shim_call(connection, (struct rig_request){ RIG_IOCTL, code, 0, size }, argument, size);
}

/* A line outlives the descriptor of its chip, so it gets a connection of its own. */
static int request_line(struct shim_device *chip, uint32_t code, void *argument, int *ret_fd)
{
	int connection = shim_connect(chip->path);
	int r;

	if (connection < 0)
		return connection;

	r = flat_ioctl(connection, code, argument, _IOC_SIZE(code));
	if (r < 0) {
		shim_disconnect(connection);
		return r;
	}

	*ret_fd = shim_open_line(r, connection);
	return MIN(*ret_fd, 0);
}

int shim_ioctl(struct shim_device *device, uint32_t code, void *argument)
{
	switch (code) {
	case I2C_FUNCS:
		return flat_ioctl(device->connection, code, argument, sizeof(unsigned long));
	case I2C_RDWR:
		return i2c_transaction(device, argument);
	case GPIO_GET_LINEHANDLE_IOCTL:
		return request_line(device, code, argument, &((struct gpiohandle_request *)argument)->fd);
	case GPIO_GET_LINEEVENT_IOCTL:
		return request_line(device, code, argument, &((struct gpioevent_request *)argument)->fd);
	case GPIO_V2_GET_LINE_IOCTL:
		return request_line(device, code, argument, &((struct gpio_v2_line_request *)argument)->fd);
	default:
		if (_IOC_TYPE(code) == SPI_IOC_MAGIC && _IOC_NR(code) == 0)
			return spi_message(device, code, argument);
		return flat_ioctl(device->connection, code, argument, _IOC_SIZE(code));
	}
}
