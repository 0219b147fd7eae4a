# 20 A does not go on flowing into a frozen pack because the sensor reads nothing.
version: 1
name: A dead current sensor in a frozen pack
steps:
  - {expect: {state: connected}, within_s: 10}
  - sim: sensor stuck 0
  - sim: temperature all -3
  - sim: load 20
  - {repeat: 20, steps: [{wait_s: 30}, {expect: {charge_path: open}, within_s: 10}]}
