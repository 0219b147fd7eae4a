conformance_suite = files('rig.c', 'suite.c')

# One line and one file per chip.
unit_tests += {'conformance-mp2797': [conformance_suite, files('mp2797.c')]}
