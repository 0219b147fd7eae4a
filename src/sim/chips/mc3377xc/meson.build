sources += files(
  'balance.c', 'convert.c', 'current.c', 'link.c', 'model.c', 'modes.c', 'pins.c', 'registers.c', 'storage.c',
)
sim_models += ['mc3377xc']
