ctl = meson.project_source_root() / 'src/ctl'
unit_tests += {'web': files(
  'test_feed.c', ctl / 'client.c', ctl / 'output.c', ctl / 'web/feed.c', ctl / 'web/metrics.c', ctl / 'web/trends.c',
)}
