subdir('integrations')
subdir('profiles')
