project('bmsd', 'c',
  version: '0.1.0',
  meson_version: '>= 0.63',
  default_options: ['c_std=c11', 'warning_level=2', 'buildtype=debugoptimized'],
)

cc = meson.get_compiler('c')
data_dir = get_option('prefix') / get_option('datadir') / 'bmsd'

add_project_arguments('-D_GNU_SOURCE', '-D_FILE_OFFSET_BITS=64', language: 'c')
add_project_arguments(cc.get_supported_arguments(
  '-Wshadow', '-Wstrict-prototypes', '-Wmissing-prototypes', '-Wformat=2', '-Wundef', '-Wvla', '-Wwrite-strings',
  '-Wpointer-arith', '-Wimplicit-fallthrough', '-Wfloat-conversion', '-Wredundant-decls',
  # Messages are cut to fit on purpose.
  '-Wno-format-truncation',
  '-Wno-missing-field-initializers',
  # A seed must give the same run on every machine.
  '-ffp-contract=off',
), language: 'c')

gpiod = dependency('libgpiod', version: '>= 1.6')
libraries = [
  cc.find_library('m'),
  # Debian 12 has no pkg-config file for it. Only the "s" build speaks TLS.
  cc.find_library('paho-mqtt3as', has_headers: 'MQTTAsync.h'),
  dependency('libcjson'),
  dependency('libsystemd', version: '>= 247'),
  dependency('threads'),
  dependency('yaml-0.1'),
  gpiod,
]

# Each folder adds to these.
sources = []
afe_chips = []
sim_models = []
ctl_sources = []
ctl_commands = []
ctl_libraries = []

subdir('src')
subdir('conf')
subdir('systemd')
subdir('docs')
if get_option('tests')
  subdir('tests')
endif
