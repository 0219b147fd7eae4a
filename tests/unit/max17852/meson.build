unit_tests += {
  'max17852': files('fixture.c', 'main.c', 'test_commands.c', 'test_diagnostics.c', 'test_features.c', 'test_frames.c',
                    'test_links.c'),
}
