sources += files(
  'balance.c', 'counter.c', 'current.c', 'faults.c', 'fets.c', 'interrupts.c', 'link.c', 'model.c', 'monitor.c',
  'pins.c', 'registers.c', 'scan.c',
)
sim_models += ['mp2797']
