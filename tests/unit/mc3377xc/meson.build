unit_tests += {
  'tpl': files('test_tpl.c'),
  'mc3377xc': files(
    'fixture.c', 'test_diagnostics.c', 'test_frames.c', 'test_lost_frames.c', 'test_measuring.c', 'test_requests.c',
  ),
}
