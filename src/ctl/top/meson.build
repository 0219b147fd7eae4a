ctl_sources += files('canvas.c', 'cells.c', 'summary.c', 'top.c')
ctl_commands += ['top']
ctl_libraries += dependency('ncursesw')
