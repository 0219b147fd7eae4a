/* What the Linux ports share among themselves. */
#pragma once

#include <linux/spi/spidev.h>
#include <pthread.h>
#include <time.h>

#include "bmsd/bus_linux.h"

#define NS_PER_US 1000

static inline struct timespec timespec_from_us(uint64_t us)
{
	return (struct timespec){ .tv_sec = (time_t)(us / US_PER_S), .tv_nsec = (long)(us % US_PER_S) * NS_PER_US };
}

/* The moment on `id` that lies `duration_us` ahead. */
struct timespec deadline_after(clockid_t id, uint64_t duration_us);

/* A thread that takes no signals and has a small stack, since the daemon may lock its memory. */
int start_quiet_thread(pthread_t *thread, const char *name, void *(*run)(void *), void *argument);

/* Words a failure to open `path`. `if_absent` is the remedy for a node that does not exist. */
int device_explain(struct error *error, int result, const char *path, const char *if_absent);
/* Returns a descriptor for reading and writing. */
int device_open(const char *path, int flags, const char *if_absent, struct error *error);
/* The same, and keeps out every other program that asks for the lock. */
int device_open_locked(const char *path, int flags, const char *if_absent, struct error *error);
/* Returns poll()'s revents, or 0 after the time-out. */
int device_wait(int fd, short events, uint64_t timeout_us);
/* Reads a sysfs attribute that holds one integer. */
int device_read_number(int fd, long *ret);

/* Returns a locked descriptor with the settings applied. */
int spidev_open(const char *device, const struct spi_settings *settings, struct error *error);
int spidev_message(int fd, const struct spi_ioc_transfer *transfers, size_t n_transfers);

int linux_open_i2c(struct platform *platform, const char *device, struct i2c_port **ret, struct error *error);
int linux_open_spi(struct platform *platform, const char *device, const struct spi_settings *settings,
		   struct spi_port **ret, struct error *error);
int linux_open_spi_target(struct platform *platform, const char *device, const struct spi_settings *settings,
			  struct spi_target_port **ret, struct error *error);
int linux_open_serial(struct platform *platform, const char *device, uint32_t baud, struct serial_port **ret,
		      struct error *error);
int linux_open_gpio(struct platform *platform, const struct gpio_config *line, enum gpio_use use,
		    struct gpio_port **ret, struct error *error);
int linux_open_hwmon(struct platform *platform, const char *device, struct current_port **ret, struct error *error);
