cmocka = dependency('cmocka', required: false)
if not cmocka.found()
  # Installing needs no cmocka, but a test run without the unit tests must not pass.
  test('cmocka is missing; install it and run meson setup --reconfigure', find_program('false'), suite: 'unit')
  subdir_done()
endif

support_sources = []
subdir('support')
support = static_library('support', support_sources, dependencies: [bmsd_dep, cmocka])
support_dep = declare_dependency(
  link_with: support,
  include_directories: include_directories('.'),
  dependencies: [bmsd_dep, cmocka],
)

# Each folder adds its programs: {'name': files(...)}.
unit_tests = {}
foreach folder : [
  'util', 'config', 'core', 'management', 'afe', 'conformance', 'bus', 'sim', 'scenario', 'field', 'store',
  'publish', 'inverter', 'daemon', 'web', 'mp2797', 'mc3377xc', 'mc33775a', 'max17852',
  'models/mp2797', 'models/mc3377xc', 'models/mc33775a', 'models/max17852',
]
  subdir(folder)
endforeach

foreach name, test_sources : unit_tests
  program = executable('test-' + name, test_sources, dependencies: support_dep)
  test(name, program, suite: 'unit', env: test_environment, timeout: 300)
endforeach
