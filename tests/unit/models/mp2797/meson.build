unit_tests += {'mp2797-model': files('fixture.c', 'test_link.c', 'test_protection.c', 'test_switching.c', 'test_tasks.c')}
