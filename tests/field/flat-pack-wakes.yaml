# A charger that follows the published limits brings the pack back, although 1 A of standby load stays on.
version: 1
name: A flat pack with a standby load wakes when the sun comes up
steps:
  - {expect: {state: connected}, within_s: 10}
  - sim: cell all soc 1
  - sim: load -10
  - {expect: {fault: cell_undervoltage, level: trip}, within_s: 2000}
  - sim: load -1
  - wait_s: 60
  - sim: charger on 15
  - {expect: {state: connected}, within_s: 7200}
