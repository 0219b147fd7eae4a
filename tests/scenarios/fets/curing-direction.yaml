version: 1
name: A voltage trip lets the curing current through both MOSFETs, also past the chip's own limit
steps:
  - {expect: {state: connected}, within_s: 5}
  - sim: cell 3 voltage 2.3
  - {expect: {fault: afe_undervoltage}, within_s: 5}
  - sim: load 10
  - expect: {discharge_path: closed, published: {discharge_current_limit_a: 0}, actual: {current_a: {min: 9.9}}}
    within_s: 5
    throughout_s: 10
  - sim: cell 3 voltage 2.99
  - {expect: {fault: cell_undervoltage, level: trip}, throughout_s: 10}
  - sim: cell 3 voltage 3.01
  - {expect: {state: connected, discharge_path: closed}, within_s: 5}
  - sim: cell 3 voltage 3.8
  - {expect: {fault: afe_overvoltage}, within_s: 5}
  - sim: load -10
  - expect: {charge_path: closed, published: {charge_current_limit_a: 0}, actual: {current_a: {max: -9.9}}}
    within_s: 5
    throughout_s: 10
  - sim: cell 3 voltage 3.39
  - {expect: {state: connected, charge_path: closed}, within_s: 5}
