unit_tests += {
  'mp2797': files('barred.c', 'commands.c', 'fixture.c', 'frames.c', 'main.c', 'measuring.c', 'protection.c', 'settings.c'),
}
