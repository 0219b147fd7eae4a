install_data(
  'home-assistant-dashboard.yaml',
  'mosquitto.acl',
  'node-red-flow.json',
  'prometheus-alerts.yaml',
  'prometheus.yaml',
  install_dir: data_dir / 'integrations',
)
