subdir('unit')
subdir('rig')
subdir('faults')
subdir('bench')
