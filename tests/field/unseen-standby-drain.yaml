# The sensor works, but its zero is 1 A off, which hides a drain of 1 A. Discharging stops near empty, and the next
# charge is accepted without a person.
version: 1
name: A standby drain hidden by the sensor's offset
steps:
  - {expect: {state: connected}, within_s: 10}
  - sim: cell all soc 2
  - sim: sensor offset 1
  - sim: load -1
  - {expect: {tripped: true}, within_s: 10000}
  - wait_s: 600
  - sim: charger on 20
  - {expect: {state: connected}, within_s: 3600}
