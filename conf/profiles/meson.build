install_data(
  'a123-26650.yaml', 'lfp.yaml', 'lto.yaml', 'nmc.yaml', 'panasonic-18650pf.yaml',
  install_dir: data_dir / 'profiles',
)
