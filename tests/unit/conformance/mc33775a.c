#include "conformance/suite.h"

/* The die temperature has no public scale. Pin 1 stays free for the alarm wires. */
#define MC33775A \
	.chip = "mc33775a", .min_cells = 4, .max_cells = 14, .temperature_pin = 0, .voltage_pin = 5, .input_pin = 2, \
	.output_pin = 7, .cell_lsb_v = 154e-6, .stack_lsb_v = 2.58e-3, .pin_lsb_v = 154e-6, .dead_man_ms = 2100, \
	.open_wire_ms = 3000, .alert_ms = 20, .defect = "vc_open 2", .check_hang = "secondary_stuck", \
	.rare_checks = "check_period_ms: 600000"

static const struct conformance_link links[] = {
	{ "mc33775a on SPI", MC33775A, .max_modules = 1, .bus = "{type: spi, device: /dev/spidev0.0}" },
	{ "mc33775a on TPL", MC33775A, .max_modules = 62,
	  .bus = "{type: tpl, device: /dev/spidev0.0, rx_device: /dev/spidev1.0, enable: {chip: gpiochip0, line: 5}}",
	  .chain_keys = "alert: {chip: gpiochip0, line: 4}" },
};

int main(void)
{
	return conformance_run(links, ARRAY_SIZE(links));
}
