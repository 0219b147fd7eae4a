unit_tests += {'model-max17852': files('host.c', 'main.c', 'test-features.c', 'test-links.c', 'test-measuring.c')}
