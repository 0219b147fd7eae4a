afe_chips += ['mc33775a']
sources += files(
  'balance.c', 'checks.c', 'chip.c', 'commands.c', 'driver.c', 'dump.c', 'enumerate.c', 'frame.c', 'i2c.c', 'link.c',
  'pins.c', 'scan.c', 'self_test.c', 'settings.c', 'setup.c', 'status.c',
)
