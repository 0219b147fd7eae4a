support_sources += files('bench.c')
