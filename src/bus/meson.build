sources += files(
  'clock.c', 'device.c', 'gpio.c', 'hwmon.c', 'i2c.c', 'platform.c', 'serial.c', 'spi.c', 'spi_target.c', 'trace.c',
  'trace_file.c',
)
sources += files(gpiod.version().version_compare('>= 2') ? 'gpio_v2.c' : 'gpio_v1.c')
