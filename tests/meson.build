subdir('unit')
subdir('rig')
subdir('faults')
