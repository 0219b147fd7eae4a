version: 1
name: A current reading frozen at 0 is noticed, and under-voltage opens the path regardless
steps:
  - {expect: {state: connected}, within_s: 5}
  - sim: cell all soc 12
  - sim: sensor stuck 0
  - sim: load -20
  - {expect: {fault: current_sensor_stuck, latched: true, discharge_path: open}, within_s: 1800}
  - sim: load off
  - sim: cell all soc 3
  - wait_s: 2
  - command: clear-faults
  - {expect: {discharge_path: closed}, within_s: 5}
  - sim: load -100
  - {expect: {fault: cell_undervoltage, level: trip, discharge_path: open}, within_s: 150}
  - expect: {actual: {cell_min_v: {min: 2.4}}, published: {soc_pct: {max: 5}}}
