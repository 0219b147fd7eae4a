unit_tests += {'tpl': files('test_tpl.c')}
