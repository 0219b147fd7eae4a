sources += files('memory.c', 'snapshot.c')
subdir('management')
