unit_tests += {'core': files('fixture.c', 'limits.c', 'main.c', 'pack.c', 'sensors.c', 'supervision.c',
                             'switching.c')}
