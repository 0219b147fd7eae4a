foreach name : ['scan', 'steps']
  executable('bench-' + name, name + '.c', 'virtual_pack.c', dependencies: bmsd_dep)
endforeach

# Each is preloaded into the unmodified daemon. They stand in for the C library, so no sanitizer may look into them.
foreach name : ['allocations', 'meter', 'reaction', 'warp']
  shared_module('bench-' + name, 'preload' / name + '.c',
    include_directories: includes,
    dependencies: [dependency('threads'), cc.find_library('dl', required: false)],
    gnu_symbol_visibility: 'hidden',
    override_options: ['b_sanitize=none'],
  )
endforeach
