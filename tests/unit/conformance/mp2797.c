#include "conformance/suite.h"

/* The steps are those of the data sheet's "ADC and CC" registers. GPIO3 is the chip select on SPI, so it stays free. */
#define MP2797 \
	.chip = "mp2797", .max_modules = 1, .min_cells = 7, .max_cells = 16, .temperature_pin = 3, .voltage_pin = 1, \
	.input_pin = 2, .output_pin = 4, .cell_lsb_v = 0.00015259, .stack_lsb_v = 0.002441, .pin_lsb_v = 0.0001007, \
	.die_lsb_c = 0.01481, .shunt_lsb_v = 3.05176e-6, .dead_man_ms = 100, .open_wire_ms = 7500, .alert_ms = 800, \
	.defect = "otp_crc", .check_hang = "open_wire_hangs", .rare_checks = "open_wire_period_s: 3600"

static const struct conformance_link links[] = {
	{ "mp2797 on I2C with CRC", MP2797, .bus = "{type: i2c, device: /dev/i2c-1, crc: true}" },
	{ "mp2797 on I2C with CRC, a word at a time", MP2797,
	  .bus = "{type: i2c, device: /dev/i2c-1, address: 0x2A, crc: true}",
	  .chain_keys = "options: {burst_reads: false}, shutdown: {chip: gpiochip0, line: 5}" },
	{ "mp2797 on I2C without CRC", MP2797, .bus = "{type: i2c, device: /dev/i2c-1, crc: false}",
	  .replies_unchecked = true },
	{ "mp2797 on SPI with CRC", MP2797, .bus = "{type: spi, device: /dev/spidev0.0, crc: true}" },
	{ "mp2797 on SPI without CRC", MP2797, .bus = "{type: spi, device: /dev/spidev0.0, crc: false}",
	  .replies_unchecked = true },
};

int main(void)
{
	return conformance_run(links, ARRAY_SIZE(links));
}
