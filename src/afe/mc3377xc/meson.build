afe_chips += ['mc33772c', 'mc33771c']
sources += files(
  'balance.c', 'check_cells.c', 'check_current.c', 'check_pins.c', 'chip.c', 'commands.c', 'current.c', 'diagnostics.c', 'driver.c',
  'dump.c', 'enumerate.c', 'faults.c', 'frame.c', 'link.c', 'measure.c', 'scan.c', 'schedule.c', 'settings.c',
)
