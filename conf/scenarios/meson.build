install_data('healthy.yaml', 'latch-survives-crash.yaml', 'lost-link.yaml', 'overvoltage.yaml',
  install_dir: data_dir / 'scenarios')
