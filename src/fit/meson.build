configure_file(
  input: 'bmsd-fit',
  output: 'bmsd-fit',
  configuration: {'DATA_DIR': data_dir},
  install_dir: get_option('bindir'),
  install_mode: 'rwxr-xr-x',
)
install_subdir('bmsd_fit', install_dir: data_dir / 'python', exclude_directories: '__pycache__')
