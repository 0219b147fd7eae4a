subdir('unit')
subdir('rig')
