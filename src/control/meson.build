sources += files('cycle.c', 'lines.c', 'schedule.c')
