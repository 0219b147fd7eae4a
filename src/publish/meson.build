sources += files(
  'dbus.c',
  'dbus_calls.c',
  'dbus_commands.c',
  'dbus_properties.c',
  'dbus_queries.c',
  'discovery.c',
  'home_assistant.c',
  'json.c',
  'mqtt.c',
  'mqtt_client.c',
  'mqtt_command.c',
  'mqtt_link.c',
  'mqtt_owner.c',
  'mqtt_queue.c',
  'mqtt_session.c',
  'payloads.c',
  'reference.c',
  'series.c',
  'ticker.c',
  'values.c',
)

subdir('inverter')
