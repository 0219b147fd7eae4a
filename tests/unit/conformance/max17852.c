#include "conformance/suite.h"

/* Without oversampling the ADC has 12 bits. The shunt's step is that of the lowest gain. */
#define MAX17852 \
	.chip = "max17852", .min_cells = 3, .max_cells = 14, .temperature_pin = 0, .voltage_pin = 1, .input_pin = 2, \
	.output_pin = 3, .cell_lsb_v = 0.001221, .stack_lsb_v = 0.01587, .pin_lsb_v = 0.000564, .die_lsb_c = 0.187, \
	.shunt_lsb_v = 0.000141, .dead_man_ms = 2100, .open_wire_ms = 5500, .defect = "rom_crc", \
	.check_hang = "switch_test_hangs", .rare_checks = "diagnostics_period_s: 3600"

static const struct conformance_link links[] = {
	{ "max17852 on a UART", MAX17852, .bus = "{type: uart, device: /dev/ttyUSB0}", .max_modules = 32 },
	{ "max17852 on a slower UART with internal loopback and a shutdown line", MAX17852,
	  .bus = "{type: uart, device: /dev/ttyUSB0, baud: 1000000, loopback: internal}",
	  .chain_keys = "shutdown: {chip: gpiochip0, line: 5}", .max_modules = 32 },
	{ "max17852 on SPI", MAX17852, .bus = "{type: spi, device: /dev/spidev0.0}", .max_modules = 1 },
	{ "max17852 behind a MAX17841B", MAX17852, .bus = "{type: max17841, device: /dev/spidev0.0}",
	  .max_modules = 32 },
};

int main(void)
{
	return conformance_run(links, ARRAY_SIZE(links));
}
