# No charge goes in while it freezes, and the pack returns to service by itself once it has thawed.
version: 1
name: A solar charger that heeds no limit meets a frozen pack
steps:
  - {expect: {state: connected}, within_s: 10}
  - sim: temperature all -1
  - wait_s: 60
  - sim: charger obey nothing
  - sim: charger on 20
  - wait_s: 600
  - sim: temperature all 2
  - wait_s: 60
  - sim: temperature all 6
  - {expect: {state: connected}, within_s: 1800}
