unit_tests += {'management': files('balancing.c', 'charge.c', 'health.c', 'limits.c', 'main.c', 'profiles.c', 'rig.c')}
