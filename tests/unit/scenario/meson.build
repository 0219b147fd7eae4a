unit_tests += {'scenario': files('scenario.c')}
unit_tests += {'judge': files('judge.c')}
