/*
 * All that a driver may touch: a clock and the ports of a platform. Linux implements them, and so does the simulator.
 * A port belongs to one thread. Every operation returns 0 or a negative errno unless it says otherwise.
 */
#pragma once

#include "bmsd/config.h"
#include "bmsd/error.h"

struct clock {
	uint64_t (*now_us)(struct clock *clock);
	void (*sleep_us)(struct clock *clock, uint64_t duration_us);
};

static inline uint64_t clock_now_us(struct clock *clock)
{
	return clock->now_us(clock);
}

static inline void clock_sleep_us(struct clock *clock, uint64_t duration_us)
{
	clock->sleep_us(clock, duration_us);
}

struct i2c_message {
	uint8_t address;
	bool read;
	uint8_t *data;
	size_t size;
};

struct i2c_port {
	/* One transaction, with a repeated START between the messages. */
	int (*transfer)(struct i2c_port *port, const struct i2c_message *messages, size_t n_messages);
	void (*close)(struct i2c_port *port);
};

struct spi_settings {
	uint8_t mode; /* 0 to 3 */
	uint32_t speed_hz;
};

/* The bytes of one chip select. */
struct spi_frame {
	const uint8_t *tx;
	uint8_t *rx;	   /* may be NULL */
	size_t size;	   /* 0 gives a bare select pulse of hold_us */
	uint32_t speed_hz; /* 0 keeps the port's */
	uint16_t hold_us;  /* the select stays active this long after the last clock */
	uint16_t gap_us;   /* and then inactive for at least this long */
};

struct spi_port {
	/* Any number of frames, in as few system calls as the kernel's limits allow. */
	int (*transfer)(struct spi_port *port, const struct spi_frame *frames, size_t n_frames);
	void (*close)(struct spi_port *port);
};

#define SPI_TARGET_MAX_SIZE 4096

/* An SPI port that the other side clocks. What arrives while it is not armed is lost. */
struct spi_target_port {
	int (*arm)(struct spi_target_port *port, size_t size);
	/* All the armed bytes, or -ETIMEDOUT and none of them. Either way the port is no longer armed. */
	int (*collect)(struct spi_target_port *port, uint8_t *data, uint64_t timeout_us);
	void (*close)(struct spi_target_port *port);
};

/* 8 data bits, even parity, 2 stop bits. A character with a parity error reads as 0. -ENODEV means unplugged. */
struct serial_port {
	int (*write)(struct serial_port *port, const uint8_t *data, size_t size);
	/* Returns as soon as there is something: the number of bytes, or 0 after the time-out. */
	int (*read)(struct serial_port *port, uint8_t *data, size_t size, uint64_t timeout_us);
	int (*discard_input)(struct serial_port *port);
	void (*close)(struct serial_port *port);
};

enum gpio_use { GPIO_INPUT, GPIO_INPUT_WITH_EDGES, GPIO_OUTPUT_FALSE, GPIO_OUTPUT_TRUE };

/* Levels are logical: the line's active_low is already applied. No operation allocates. */
struct gpio_port {
	int (*set)(struct gpio_port *port, bool level);
	int (*get)(struct gpio_port *port); /* 0, 1 or a negative errno */
	/* Consumes the pending edges and returns their number, or 0 after the time-out. */
	int (*wait_edges)(struct gpio_port *port, uint64_t timeout_us);
	void (*close)(struct gpio_port *port);
	int edge_fd; /* readable while edges are pending; -1 if there is none to poll */
};

struct current_port {
	int (*read)(struct current_port *port, double *current_a);
	void (*close)(struct current_port *port);
	/* The shunt that the sensor's driver reckons with at present. NULL if it does not say. */
	int (*read_shunt)(struct current_port *port, double *shunt_ohm);
};

/* Opening is safe from any thread, and on failure the error names the device and the likely remedy. */
struct platform {
	int (*open_i2c)(struct platform *platform, const char *device, struct i2c_port **ret, struct error *error);
	int (*open_spi)(struct platform *platform, const char *device, const struct spi_settings *settings,
			struct spi_port **ret, struct error *error);
	int (*open_spi_target)(struct platform *platform, const char *device, const struct spi_settings *settings,
			       struct spi_target_port **ret, struct error *error);
	int (*open_serial)(struct platform *platform, const char *device, uint32_t baud, struct serial_port **ret,
			   struct error *error);
	int (*open_gpio)(struct platform *platform, const struct gpio_config *line, enum gpio_use use,
			 struct gpio_port **ret, struct error *error);
	int (*open_hwmon)(struct platform *platform, const char *device, struct current_port **ret,
			  struct error *error);
};

/* Closes a port of any kind, if there is one, and forgets it. */
#define PORT_CLOSE(port) \
	do { \
		if (port) \
			(port)->close(port); \
		(port) = NULL; \
	} while (0)
