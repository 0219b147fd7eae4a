version: 1
name: A limit of 0 A names its cause, the cell or sensor, and what would lift it
steps:
  - {expect: {state: connected}, within_s: 5}
  - sim: cell 7 voltage 3.66
  - expect: {fault: cell_overvoltage, message: until it is back at 3.400 V, published: {charge_current_limit_reason: cell 7}}
    within_s: 2
  - sim: cell 7 free
  - sim: temperature 2 -22
  - expect:
      fault: discharge_undertemperature
      level: trip
      sensor: 2
      published: {discharge_current_limit_a: 0, discharge_current_limit_reason: sensor 2}
    within_s: 3
  - sim: temperature 2 free
  - {expect: {state: connected}, within_s: 5}
  - command: disconnect
  - {expect: {published: {charge_current_limit_a: 0, charge_current_limit_reason: until it is told to connect}}, within_s: 3}
