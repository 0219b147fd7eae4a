#include <ftw.h>
#include <linux/i2c-dev.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "fixture.h"

struct fake_kernel kernel;
char node_path[PATH_MAX];
static char directory[64];
static struct stat node_status;

const char *path_of(const char *name)
{
	static char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/%s", directory, name);
	return path;
}

void write_file(const char *name, const char *text)
{
	FILE *file = fopen(path_of(name), "we");

	assert_non_null(file);
	fputs(text, file);
	fclose(file);
}

int set_up(UNUSED void **state)
{
	memset(&kernel, 0, sizeof(kernel));
	kernel.i2c_functions = I2C_FUNC_I2C;
	strcpy(directory, "/tmp/bmsd-bus-XXXXXX");
	assert_non_null(mkdtemp(directory));
	write_file("node", "");
	snprintf(node_path, sizeof(node_path), "%s", path_of("node"));
	return stat(node_path, &node_status);
}

static int remove_entry(const char *path, UNUSED const struct stat *status, UNUSED int type, UNUSED struct FTW *walk)
{
	return remove(path);
}

int tear_down(UNUSED void **state)
{
	return nftw(directory, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
}

static int i2c_transaction(const struct i2c_rdwr_ioctl_data *transaction)
{
	kernel.n_i2c_messages = transaction->nmsgs;
	memcpy(kernel.i2c_messages, transaction->msgs, transaction->nmsgs * sizeof(struct i2c_msg));
	return kernel.failure ? -kernel.failure : (int)transaction->nmsgs - kernel.falls_short;
}

/* Answers each byte with its complement. */
static int spi_message(const struct spi_ioc_transfer *transfers, size_t n)
{
	size_t total = 0;

	if (kernel.silent) {
		for (pause(); kernel.signals_missed > 0; pause())
			kernel.signals_missed--;
		return -EINTR;
	}

	kernel.messages[kernel.n_messages++] = (struct fake_message){ n, clock_now_us(linux_clock()) };
	for (size_t i = 0; i < n; i++) {
		const uint8_t *tx = (const uint8_t *)(uintptr_t)transfers[i].tx_buf;
		uint8_t *rx = (uint8_t *)(uintptr_t)transfers[i].rx_buf;

		kernel.transfers[kernel.n_transfers++] = transfers[i];
		total += transfers[i].len;
		for (size_t j = 0; rx && j < transfers[i].len; j++)
			rx[j] = (uint8_t)~tx[j];
	}
	return kernel.failure ? -kernel.failure : (int)total - kernel.falls_short;
}

static int node_ioctl(unsigned long code, void *argument)
{
	switch (code) {
	case I2C_FUNCS:
		*(unsigned long *)argument = kernel.i2c_functions;
		return 0;
	case I2C_RDWR:
		return i2c_transaction(argument);
	case SPI_IOC_RD_MODE:
		*(uint8_t *)argument = kernel.mode;
		return 0;
	case SPI_IOC_WR_MODE:
		kernel.mode = *(uint8_t *)argument;
		kernel.n_setups++;
		return 0;
	case SPI_IOC_WR_BITS_PER_WORD:
		return *(uint8_t *)argument == 8 ? 0 : -EINVAL;
	case SPI_IOC_WR_MAX_SPEED_HZ:
		kernel.speed_hz = *(uint32_t *)argument;
		return kernel.speed_hz > 0 ? 0 : -EINVAL;
	default:
		if (_IOC_TYPE(code) != SPI_IOC_MAGIC || _IOC_NR(code) != 0 || _IOC_DIR(code) != _IOC_WRITE)
			return -ENOTTY;
		return spi_message(argument, _IOC_SIZE(code) / sizeof(struct spi_ioc_transfer));
	}
}

static int real_ioctl(int fd, unsigned long code, void *argument)
{
	int r = (int)syscall(SYS_ioctl, fd, code, argument);

	/* qemu-user has its own answer to a request that it does not know. */
	if (r < 0 && errno == ENOSYS)
		errno = ENOTTY;
	return r;
}

/* The program's own definition comes before the C library's. */
/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int ioctl(int fd, unsigned long code, ...)
{
	struct stat status;
	va_list arguments;
	void *argument;
	int r;

	va_start(arguments, code);
	argument = va_arg(arguments, void *);
	va_end(arguments);
	if (fstat(fd, &status) < 0 || status.st_dev != node_status.st_dev || status.st_ino != node_status.st_ino)
		return real_ioctl(fd, code, argument);

	r = node_ioctl(code, argument);
	errno = -MIN(r, 0);
	return MAX(r, -1);
}
