doc_dir = get_option('prefix') / get_option('datadir') / 'doc/bmsd'

install_subdir(meson.current_source_dir(),
  install_dir: doc_dir,
  strip_directory: true,
  exclude_directories: 'man',
  exclude_files: 'meson.build',
)

foreach page : ['bmsctl.1', 'bmsd-fit.1', 'bmsd.yaml.5', 'bmsd.8']
  install_man(configure_file(
    input: 'man' / page + '.in',
    output: page,
    configuration: {'version': meson.project_version(), 'data_dir': data_dir, 'doc_dir': doc_dir},
  ))
endforeach
