sources += files(
  'board.c', 'cells.c', 'circuit.c', 'command.c', 'command_link.c', 'command_pack.c', 'command_power.c',
  'command_world.c', 'host.c', 'lines.c', 'link.c', 'loads.c', 'play.c', 'ports.c', 'sensors.c', 'serial.c', 'sim.c',
  'status.c', 'surges.c', 'switch.c', 'transceiver.c', 'truth.c', 'weather.c',
)

subdir('chips')
subdir('scenario')
