ctl = meson.project_source_root() / 'src/ctl'
unit_tests += {'web': files('test_trends.c', ctl / 'web/trends.c', ctl / 'client.c', ctl / 'output.c')}
