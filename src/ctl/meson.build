ctl_main = files('main.c')
ctl_sources += files(
  'arguments.c',
  'cells.c',
  'chips.c',
  'client.c',
  'configuration.c',
  'history.c',
  'output.c',
  'sim.c',
  'status.c',
  'switching.c',
)
ctl_commands += [
  'status', 'cells', 'faults', 'events', 'blackbox',
  'connect', 'disconnect', 'clear_faults', 'balance', 'reload',
  'identity', 'registers', 'self_test', 'output', 'sleep', 'wake', 'i2c', 'chip',
  'simulator', 'check', 'schema', 'reference',
]

foreach folder : ['probe', 'replay', 'scenario', 'top', 'web']
  subdir(folder)
endforeach
