conformance_suite = files('rig.c', 'suite.c')

# One line and one file per chip.
unit_tests += {'conformance-mp2797': [conformance_suite, files('mp2797.c')]}
unit_tests += {'conformance-mc3377xc': [conformance_suite, files('mc3377xc.c')]}
unit_tests += {'conformance-max17852': [conformance_suite, files('max17852.c')]}
unit_tests += {'conformance-mc33775a': [conformance_suite, files('mc33775a.c')]}
