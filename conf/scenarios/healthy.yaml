# Two minutes of charging and discharging within the limits. It fits any configuration.
version: 1
name: A healthy pack under a changing load never trips
healthy: true                             # any trip or lost scan fails it
steps:
  - sim: load cycle
  - command: connect
  - expect: {published: {valid: true, charge_allowed: true, discharge_allowed: true}}
    within_s: 60
    throughout_s: 120
