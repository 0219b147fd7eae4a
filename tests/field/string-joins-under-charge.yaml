# A string that joins must not pull the charge voltage down to its own. The charger would pause, the other string would
# swing back, and the current in the flat one would turn.
version: 1
name: A flat string joins one that is being charged
steps:
  - {expect: {string: b, state: connected}, within_s: 30}
  - sim: string b cell 4 soc 0.5
  - sim: load -40
  - {expect: {string: b, fault: cell_undervoltage, level: trip}, within_s: 3000}
  - wait_s: 60
  - sim: load off
  - wait_s: 60
  - sim: charger on 60
  - wait_s: 5
  - {expect: {string: b, charge_path: closed}, within_s: 600}
  - expect: {published: {charge_voltage_limit_v: {min: $(cells * cell_overvoltage.release)}}}
    throughout_s: 10
