#include "conformance/suite.h"

/* The steps are the data sheet's resolutions. Balancing ends with the reset after 1024 ms of silence. */
#define BOTH_PARTS \
	.temperature_pin = 3, .voltage_pin = 1, .input_pin = 2, .output_pin = 4, .cell_lsb_v = 0.00015259, \
	.stack_lsb_v = 0.00244148, .pin_lsb_v = 0.00015259, .die_lsb_c = 0.032, .shunt_lsb_v = 0.6e-6, \
	.dead_man_ms = 1100, .open_wire_ms = 10200, .alert_ms = 120, .defect = "cell_gain 1", \
	.check_hang = "diagnostic_hangs", .rare_checks = "open_wire_period_s: 3600, diagnostic_interval_ms: 3600000"
#define MC33772C .chip = "mc33772c", .min_cells = 3, .max_cells = 6, BOTH_PARTS
#define MC33771C .chip = "mc33771c", .min_cells = 7, .max_cells = 14, BOTH_PARTS
#define ON_SPI .bus = "{type: spi, device: /dev/spidev0.0}", .max_modules = 1
#define ON_TPL \
	.bus = "{type: tpl, device: /dev/spidev0.0, rx_device: /dev/spidev1.0, enable: {chip: gpiochip0, line: 5}}", \
	.max_modules = 63

static const struct conformance_link links[] = {
	{ "mc33772c on SPI", MC33772C, ON_SPI },
	{ "mc33772c on TPL", MC33772C, ON_TPL },
	{ "mc33771c on SPI", MC33771C, ON_SPI, .chain_keys = "reset: {chip: gpiochip0, line: 6}" },
	{ "mc33771c on TPL", MC33771C, ON_TPL, .scan_period_ms = 125 },
};

int main(void)
{
	return conformance_run(links, ARRAY_SIZE(links));
}
