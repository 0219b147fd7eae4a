unit_tests += {'model-mc3377xc': files('host.c', 'main.c', 'test-features.c', 'test-link.c', 'test-measuring.c')}
