/*
 * Times the scans of a configuration's first chain on the simulator's clock, from the start of the period until the
 * driver returns. It prints a line a scan: that time, and the same without the gaps between the frames of a TPL
 * readout, both in microseconds.
 */
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#include "virtual_pack.h"

#define WARM_UP_SCANS 30

static struct virtual_pack pack;

/* Sits between the driver and the simulator. The readout is every receive that follows the scan's last wait. */
static struct {
	struct platform platform;
	struct clock clock, *inner_clock;
	struct spi_target_port port, *inner_port;
	uint64_t armed_us, gaps_us;
	size_t armed_size;
} tap;

static const struct bus_config *bus(void)
{
	return &pack.config->strings[0].chains[0].bus;
}

static uint64_t tap_now_us(UNUSED struct clock *clock)
{
	return clock_now_us(tap.inner_clock);
}

static void tap_sleep_us(UNUSED struct clock *clock, uint64_t duration_us)
{
	clock_sleep_us(tap.inner_clock, duration_us);
	if (tap.armed_size)
		tap.armed_us += duration_us;
	else
		tap.gaps_us = 0;
}

static int tap_arm(UNUSED struct spi_target_port *port, size_t size)
{
	tap.armed_us = clock_now_us(tap.inner_clock);
	tap.armed_size = size;
	return tap.inner_port->arm(tap.inner_port, size);
}

static int tap_collect(UNUSED struct spi_target_port *port, uint8_t *data, uint64_t timeout_us)
{
	int r = tap.inner_port->collect(tap.inner_port, data, timeout_us);
	uint64_t wire_us = tap.armed_size * CHAR_BIT * US_PER_S / bus()->speed_hz;

	tap.gaps_us += clock_now_us(tap.inner_clock) - tap.armed_us - wire_us;
	tap.armed_size = 0;
	return r;
}

static void tap_close(UNUSED struct spi_target_port *port)
{
	PORT_CLOSE(tap.inner_port);
}

static int open_target(UNUSED struct platform *platform, const char *device, const struct spi_settings *settings,
		       struct spi_target_port **ret, struct error *error)
{
	struct platform *inner = sim_platform(pack.sim);

	tap.port = (struct spi_target_port){ tap_arm, tap_collect, tap_close };
	*ret = &tap.port;
	return inner->open_spi_target(inner, device, settings, &tap.inner_port, error);
}

static int open_spi(UNUSED struct platform *platform, const char *device, const struct spi_settings *settings,
		    struct spi_port **ret, struct error *error)
{
	return sim_platform(pack.sim)->open_spi(sim_platform(pack.sim), device, settings, ret, error);
}

static struct platform *tap_into_tpl(void)
{
	tap.platform = (struct platform){ .open_spi = open_spi, .open_spi_target = open_target };
	tap.clock = (struct clock){ tap_now_us, tap_sleep_us };
	tap.inner_clock = pack.chains[0].clock;
	pack.chains[0].clock = &tap.clock;
	return &tap.platform;
}

int main(int argc, char **argv)
{
	struct virtual_chain *chain = pack.chains;
	struct chain_demand demand = { 0 };

	if (argc != 4)
		die("Usage: bench-scan CONFIG SCANS CELLS-TO-BLEED (a mask for each module)");

	virtual_pack_load(&pack, argv[1]);
	virtual_pack_start_drivers(&pack, bus()->type == BUS_TPL ? tap_into_tpl() : sim_platform(pack.sim));
	for (size_t i = 0; i < CHAIN_MAX_MODULES; i++)
		demand.balance[i] = (uint16_t)strtoul(argv[3], NULL, 0);

	for (long i = -WARM_UP_SCANS; i < strtol(argv[2], NULL, 10); i++) {
		uint64_t start_us = virtual_pack_tick(&pack);

		tap.gaps_us = 0;
		afe_chain_scan(chain->driver, &demand, chain->scan);
		if (i < 0)
			continue;

		uint64_t took_us = clock_now_us(chain->clock) - start_us;

		virtual_pack_require_sound(chain->scan);
		printf("%ju %ju\n", (uintmax_t)took_us, (uintmax_t)(took_us - tap.gaps_us));
	}
	virtual_pack_release(&pack);
	return EXIT_SUCCESS;
}
