foreach folder : ['util', 'core', 'config', 'afe', 'bus', 'control', 'sim', 'store', 'publish', 'daemon', 'ctl', 'fit']
  subdir(folder)
endforeach

build_info = configuration_data()
build_info.set_quoted('BMSD_VERSION', meson.project_version())
build_info.set_quoted('BMSD_DATA_DIR', data_dir)
foreach macro, names : {'AFE_CHIPS': afe_chips, 'SIM_MODELS': sim_models, 'CTL_COMMANDS': ctl_commands}
  rows = []
  foreach name : names
    rows += 'ROW(@0@)'.format(name)
  endforeach
  build_info.set(macro + '(ROW)', ' '.join(rows))
endforeach
configure_file(output: 'build_info.h', configuration: build_info)

includes = include_directories('../include', '.')
libbmsd = static_library('bmsd', sources, include_directories: includes, dependencies: libraries)
bmsd_dep = declare_dependency(link_with: libbmsd, include_directories: includes, dependencies: libraries)

if daemon_main.length() > 0
  bmsd = executable('bmsd', daemon_main, dependencies: bmsd_dep, install: true, install_dir: get_option('sbindir'))
endif
if ctl_main.length() > 0
  bmsctl = executable('bmsctl', ctl_main, ctl_sources, dependencies: [bmsd_dep, ctl_libraries], install: true)
endif
