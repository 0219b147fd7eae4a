page = files(
  'page/app.js',
  'page/blackbox.js',
  'page/cells.js',
  'page/common.js',
  'page/icon.svg',
  'page/index.html',
  'page/overview.js',
  'page/plot.js',
  'page/style.css',
  'page/trends.js',
)
ctl_sources += custom_target('web-page', input: page, output: 'page_files.c', capture: true,
                             command: [find_program('embed.sh'), '@INPUT@'])
ctl_sources += files('address.c', 'feed.c', 'metrics.c', 'server.c', 'trends.c', 'web.c')
ctl_commands += ['web']
ctl_libraries += dependency('libmicrohttpd', version: '>= 0.9.71')
