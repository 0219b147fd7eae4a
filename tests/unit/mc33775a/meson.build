unit_tests += {
  'mc33775a': files('commands.c', 'fixture.c', 'frames.c', 'main.c', 'measuring.c', 'protection.c', 'settings.c'),
}
