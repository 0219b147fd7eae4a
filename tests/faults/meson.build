foreach name : ['faults', 'can']
  shared_module(name, files(name + '.c'),
    c_args: ['-U_FILE_OFFSET_BITS', '-U_FORTIFY_SOURCE'],
    dependencies: cc.find_library('dl', required: false),
    override_options: ['b_sanitize=none'],
  )
endforeach
