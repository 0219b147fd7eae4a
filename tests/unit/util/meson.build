unit_tests += {'util': files('text.c')}
