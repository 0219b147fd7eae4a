sources += files('management.c', 'reasons.c')
