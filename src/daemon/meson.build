daemon_main = files('main.c')
sources += files(
  'channel.c', 'control.c', 'daemon.c', 'events.c', 'handover.c', 'module_requests.c', 'options.c', 'reload.c',
  'requests.c', 'service.c', 'state_note.c', 'stop_outputs.c', 'threads.c', 'worker.c',
)
