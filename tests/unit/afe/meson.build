unit_tests += {'afe': files('readings.c')}
unit_tests += {'afe-ranges': files('ranges.c')}
