sources += files('can.c', 'frames.c', 'publisher.c', 'report.c')
