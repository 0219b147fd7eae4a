unit_tests += {'store': files(
  'fixture.c', 'main.c', 'test_black_box.c', 'test_disk.c', 'test_energy.c', 'test_events.c', 'test_formats.c',
  'test_identity.c', 'test_state.c',
)}
