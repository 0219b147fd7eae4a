sources += files(
  'csv_fields.c',
  'csv_log.c',
  'keys.c',
  'keys_gauge.c',
  'paths.c',
  'problems.c',
  'profile.c',
  'text.c',
  'text_words.c',
  'tree.c',
  'tree_parse.c',
  'tree_syntax.c',
  'values.c',
)

# How programs that run from the build tree find the shipped files.
configure_file(
  input: 'source-data-directory.in',
  output: 'source-data-directory',
  configuration: {'directory': meson.project_source_root() / 'conf'},
)
