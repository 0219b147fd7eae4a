afe_chips += ['mp2797']
sources += files('chip.c')
