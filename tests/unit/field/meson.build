unit_tests += {'field': files('field.c')}
