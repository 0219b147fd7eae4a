executable('rig',
  files('commands.c', 'gpiochip.c', 'i2c_dev.c', 'main.c', 'nodes.c', 'session.c', 'spidev.c', 'terminal.c'),
  dependencies: bmsd_dep,
)

# The shim stands where the kernel would, so no sanitizer may look into it.
shared_module('rig-shim', files('shim.c', 'shim_ioctl.c'),
  c_args: ['-U_FILE_OFFSET_BITS', '-U_FORTIFY_SOURCE'],
  include_directories: includes,
  dependencies: cc.find_library('dl', required: false),
  gnu_symbol_visibility: 'hidden',
  override_options: ['b_sanitize=none'],
)
