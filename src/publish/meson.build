subdir('inverter')
