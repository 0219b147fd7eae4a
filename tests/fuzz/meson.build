fuzz_targets = [
  'config', 'profile', 'scenario', 'csv', 'store', 'mqtt', 'sim', 'mp2797', 'mc3377xc', 'mc33775a', 'max17852',
]
wrapped = [
  'text_read_file', 'mp2797_reply_parse', 'mc3377xc_frame_check_answer', 'mc33775a_reply_parse',
  'max17852_packet_parse', 'max17852_spi_parse',
]

fuzz_sources = files('chip.c', 'files.c', 'main.c', 'mutate.c', 'pack.c', 'seeds.c', 'tamper.c')
rows = []
foreach name : fuzz_targets
  fuzz_sources += files(name + '.c')
  rows += 'ROW(@0@)'.format(name)
endforeach

targets = configuration_data({'FUZZ_TARGETS(ROW)': ' '.join(rows)})
configure_file(output: 'targets.h', configuration: targets)

# Any compiler builds them, so that they keep up with the code and the linter knows them.
fuzz_library = static_library('fuzz', fuzz_sources, dependencies: bmsd_dep,
  c_args: '-DSOURCE_ROOT="@0@"'.format(meson.project_source_root()),
)

if get_option('fuzzing')
  link_arguments = ['-fsanitize=fuzzer']
  foreach function : wrapped
    link_arguments += '-Wl,--wrap=' + function
  endforeach
  executable('fuzzer', link_whole: fuzz_library, dependencies: bmsd_dep, link_args: link_arguments)
endif
