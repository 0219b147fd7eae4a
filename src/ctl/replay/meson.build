ctl_sources += files('replay.c')
ctl_commands += ['replay']
