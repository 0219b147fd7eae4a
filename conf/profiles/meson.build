install_data('lfp.yaml', 'lto.yaml', 'nmc.yaml', install_dir: data_dir / 'profiles')
