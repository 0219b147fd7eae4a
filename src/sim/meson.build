subdir('chips')
subdir('scenario')
