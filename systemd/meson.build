program_dirs = {
  'bindir': get_option('prefix') / get_option('bindir'),
  'sbindir': get_option('prefix') / get_option('sbindir'),
}

# All below the prefix, so that installing needs no root. systemd and udev look in both /usr and /usr/local.
foreach unit : ['bmsd.service', 'bmsd-web.service']
  configure_file(input: unit + '.in', output: unit, configuration: program_dirs, install_dir: 'lib/systemd/system')
endforeach
install_data('bmsd.sysusers', rename: 'bmsd.conf', install_dir: 'lib/sysusers.d')
install_data('90-bmsd.rules', install_dir: 'lib/udev/rules.d')
install_data('org.bmsd.Bms1.conf', install_dir: get_option('datadir') / 'dbus-1/system.d')
install_data('org.bmsd.Bms1.xml', install_dir: get_option('datadir') / 'dbus-1/interfaces')
