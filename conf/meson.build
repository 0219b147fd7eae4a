subdir('integrations')
subdir('profiles')
subdir('scenarios')

# Every configuration in this folder is an example.
install_subdir(meson.current_source_dir(),
  install_dir: data_dir / 'examples',
  strip_directory: true,
  exclude_directories: ['integrations', 'profiles', 'scenarios'],
  exclude_files: ['completion.bash', 'meson.build'],
)

foreach program : ['bmsd', 'bmsctl', 'bmsd-fit']
  install_data('completion.bash', rename: program, install_dir: get_option('datadir') / 'bash-completion/completions')
endforeach

if meson.can_run_host_binaries()
  custom_target('schema',
    output: 'bmsd.schema.json',
    command: [bmsctl, 'schema'],
    capture: true,
    install: true,
    install_dir: data_dir,
  )
else
  warning('The cross file has no exe_wrapper, so bmsd.schema.json is left out; `bmsctl schema` prints it.')
endif
