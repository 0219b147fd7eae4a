unit_tests += {'scenario': files('scenario.c')}
