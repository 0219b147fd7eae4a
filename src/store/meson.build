sources += files(
  'box_csv.c', 'box_format.c', 'boxes.c', 'bytes.c', 'counters.c', 'counters_format.c', 'disk.c', 'event_format.c',
  'event_log.c', 'identity.c', 'pair.c', 'recorder.c', 'restore.c', 'state.c', 'state_format.c', 'store.c',
  'writer.c',
)
