sources += files('chain.c', 'checks.c', 'chips.c', 'current.c', 'hwmon.c', 'probe.c', 'readings.c', 'requests.c', 'thermistor.c')

foreach folder : ['mp2797', 'mc3377xc', 'mc33775a', 'max17852', 'tpl']
  subdir(folder)
endforeach
