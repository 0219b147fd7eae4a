unit_tests += {'inverter': files('frames.c')}
