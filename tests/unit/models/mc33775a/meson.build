unit_tests += {'model-mc33775a': files('rig.c', 'test-frames.c', 'test-results.c', 'test-controls.c')}
