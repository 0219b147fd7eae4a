sources += files(
  'balance.c', 'bridge.c', 'bridge_line.c', 'chain.c', 'device.c', 'i2c.c', 'inputs.c', 'model.c', 'packet.c',
  'registers.c', 'results.c', 'scan.c', 'spi.c',
)
sim_models += ['max17852']
