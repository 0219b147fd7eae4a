program_dirs = {
  'bindir': get_option('prefix') / get_option('bindir'),
  'sbindir': get_option('prefix') / get_option('sbindir'),
}
configure_file(input: 'bmsd.service.in', output: 'bmsd.service', configuration: program_dirs,
               install_dir: 'lib/systemd/system')
configure_file(input: 'bmsd-web.service.in', output: 'bmsd-web.service', configuration: program_dirs,
               install_dir: 'lib/systemd/system')
install_data('org.bmsd.Bms1.conf', install_dir: get_option('datadir') / 'dbus-1/system.d')
install_data('org.bmsd.Bms1.xml', install_dir: get_option('datadir') / 'dbus-1/interfaces')
