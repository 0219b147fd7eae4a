test_environment = {'BMSD_DATA_DIR': meson.project_source_root() / 'conf', 'SOURCE_ROOT': meson.project_source_root()}

subdir('unit')
subdir('rig')
subdir('faults')
subdir('bench')
subdir('campaign')
subdir('fuzz')
subdir('seasons')
