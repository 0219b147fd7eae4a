# Steps that come faster than the cells settle do not make an honest sensor look reversed.
version: 1
name: A load that switches about once a second
steps:
  - {expect: {state: connected}, within_s: 10}
  - wait_s: 0.172
  - repeat: 20
    steps:
      - sim: load -50
      - {expect: {state: connected, no_fault: current_sensor_reversed}, throughout_s: 1.212}
      - sim: load -12
      - {expect: {state: connected, no_fault: current_sensor_reversed}, throughout_s: 1.001}
      - sim: load -50
      - {expect: {state: connected, no_fault: current_sensor_reversed}, throughout_s: 1.173}
      - sim: load -12
      - {expect: {state: connected, no_fault: current_sensor_reversed}, throughout_s: 1.346}
