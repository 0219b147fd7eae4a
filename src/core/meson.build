sources += files(
  'check_collapses.c', 'check_current.c', 'check_limits.c', 'check_sensors.c', 'check_switch.c', 'check_wrong_way.c',
  'commands.c', 'core.c', 'fault_table.c', 'fault_text.c', 'memory.c', 'precharge.c', 'readings_refresh.c',
  'readings_take.c', 'snapshot.c', 'step.c', 'summary.c', 'supervision.c', 'switching.c', 'trends.c', 'watch.c',
  'witness.c', 'witness_moves.c', 'witness_steps.c',
)
subdir('management')
