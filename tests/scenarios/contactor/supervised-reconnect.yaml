version: 1
name: A lone contactor closes again for the charger, but not for the load
steps:
  - {expect: {state: connected}, within_s: 5}
  - sim: load -10
  - sim: cell 3 voltage 2.45
  - {expect: {fault: cell_undervoltage, level: trip, discharge_path: open}, within_s: 1.2}
  - {expect: {fault: wrong_way_current, discharge_path: open}, within_s: 11}
  - sim: load 10
  - expect: {actual: {current_a: {min: 9.9}}, published: {discharge_current_limit_a: 0}}
    within_s: 12
    throughout_s: 20
  - sim: cell 3 free
  - {expect: {state: connected}, within_s: 2}
