version: 1
name: A break in the middle names the module, and leaves neither old nor zero figures
steps:
  - {expect: {state: connected}, within_s: 5}
  - sim: link break 3
  - expect:
      fault: afe_communication
      module: 3
      charge_path: open
      published: {voltage_v: unknown, cell_max_v: unknown, charge_current_limit_a: 0, discharge_current_limit_a: 0}
    within_s: 1.1
    throughout_s: 20
  - sim: link ok
  - {expect: {state: connected, published: {voltage_v: {min: 52, max: 54}}}, within_s: 10}
