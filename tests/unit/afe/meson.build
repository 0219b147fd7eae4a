unit_tests += {'afe': files('readings.c')}
