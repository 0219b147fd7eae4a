conformance_suite = files('rig.c', 'suite.c', 'tap.c')

# One line and one file per chip.
