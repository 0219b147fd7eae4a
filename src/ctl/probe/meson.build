ctl_sources += files('probe.c', 'yaml.c')
ctl_commands += ['probe']
