test_environment = {'BMSD_DATA_DIR': meson.project_source_root() / 'conf', 'SOURCE_ROOT': meson.project_source_root()}
if get_option('b_sanitize') != 'none'
  test_environment += {'SANITIZED': '1'}
endif

subdir('unit')
subdir('rig')
subdir('faults')
subdir('bench')
subdir('campaign')
subdir('fuzz')
subdir('seasons')
