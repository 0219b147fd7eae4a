ctl_sources += files('scenario.c')
ctl_commands += ['scenario']
