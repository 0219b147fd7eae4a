version: 1
name: The limits fall to zero before the chip's watchdog opens the MOSFETs
steps:
  - {expect: {state: connected}, within_s: 10}
  - wait_s: 30
  - sim: link silent
  - wait_s: 6.2
  - expect: {discharge_path: closed, published: {charge_current_limit_a: 0, discharge_current_limit_a: 0}}
  - {expect: {discharge_path: open}, within_s: 0.3}
