afe_chips += ['max17852']
sources += files(
  'alerts.c', 'auto_balance.c', 'balance.c', 'check_converter.c', 'check_currents.c', 'check_inputs.c', 'chip.c',
  'commands.c', 'current.c', 'diagnostics.c', 'driver.c', 'dump.c', 'frame.c', 'i2c.c', 'link.c', 'link_bridge.c', 'link_spi.c',
  'link_tty.c', 'ring.c', 'scan.c', 'settings.c', 'setup.c', 'timing.c',
)
