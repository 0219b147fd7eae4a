version: 1
name: Balancing outlasts the chip's timer, and ends by it when the daemon dies
steps:
  - {expect: {state: connected}, within_s: 5}
  - {command: balance on, cell: 11, duration_s: 600}
  # 100 mA for 180 s would be 5 mAh.
  - wait_s: 180
  - expect: {actual: {cells_bled: 1, bled_ah: {min: 0.004, max: 0.0051}}}
  - {expect: {actual: {cells_bleeding: 1}}, within_s: 1}
  - daemon: kill
  - {expect: {discharge_path: open}, within_s: 0.011}
  - wait_s: 3.1
  - {expect: {actual: {cells_bleeding: 0}}, throughout_s: 60}
