version: 1
name: Each direction is held against its own limit, with the right sign
steps:
  - {expect: {state: connected}, within_s: 5}
  - sim: temperature all -3
  # Over the charge limit, and under the 17.5 mV that the chip allows with one MOSFET on.
  - sim: load -80
  - {expect: {published: {charge_current_limit_a: 0, current_a: {max: -79}, power_w: {max: -4000}}}, within_s: 3}
  - {expect: {no_fault: charge_overcurrent, discharge_path: closed}, throughout_s: 10}
  - sim: temperature all free
  - {expect: {state: connected, charge_path: closed}, within_s: 3}
  - sim: load -135
  - expect: {fault: discharge_overcurrent, level: trip, message: limit 130.0 A, discharge_path: open, charge_path: closed}
    within_s: 0.7
  - sim: load 65
  - {expect: {fault: charge_overcurrent, level: trip, message: limit 60.0 A, charge_path: open}, within_s: 0.7}
