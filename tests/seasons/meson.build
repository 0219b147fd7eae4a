# A frosty night with a crash in it, and the first kettle or drive. The sanitizers would make it take minutes.
if get_option('b_sanitize') == 'none'
  test('seasons', find_program('/usr/bin/python3', 'python3'),
    args: [files('seasons.py'), '--bmsctl', bmsctl, '--season', 'winter', '--hours', '14'],
    suite: 'campaign', env: test_environment, timeout: 600)
endif
