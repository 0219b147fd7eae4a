subdir('profiles')
