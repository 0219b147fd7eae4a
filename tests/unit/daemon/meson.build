unit_tests += {'handover': files('handover.c')}
