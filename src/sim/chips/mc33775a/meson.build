sources += files(
  'balance.c', 'faults.c', 'i2c.c', 'inputs.c', 'link.c', 'measure.c', 'model.c', 'modes.c', 'pins.c', 'registers.c',
)
sim_models += ['mc33775a']
