sources += files('board.c')

subdir('chips')
subdir('scenario')
