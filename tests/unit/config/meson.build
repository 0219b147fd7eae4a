unit_tests += {
  # On chips of its own, which between them have every trait that the loader looks at.
  'config': files(
    'fixture.c',
    'main.c',
    'test_csv_log.c',
    'test_files.c',
    'test_limits.c',
    'test_reload.c',
    'test_settings.c',
    'test_syntax.c',
    'test_topology.c',
  ),
  'config-shipped': files('test_shipped.c'),
}
