afe_chips += ['mp2797']
sources += files(
  'background.c', 'backstop.c', 'chip.c', 'commands.c', 'diagnostics.c', 'driver.c', 'dump.c', 'faults.c', 'fets.c',
  'frame.c', 'link.c', 'scan.c', 'settings.c', 'setup.c', 'switching.c', 'tasks.c',
)
