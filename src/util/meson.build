sources += files('error.c', 'log.c', 'report.c', 'utf8.c')
