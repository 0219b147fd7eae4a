version: 1
name: Readings from a silent chip are not kept on show
steps:
  - {expect: {state: connected}, within_s: 5}
  - sim: load -20
  - {expect: {published: {current_a: {min: -20.1, max: -19.9}}}, within_s: 1}
  - sim: link silent
  - expect:
      fault: afe_communication
      published:
        valid: false
        voltage_v: unknown
        current_a: unknown
        cell_min_v: unknown
        temperature_max_c: unknown
        charge_current_limit_a: 0
        discharge_current_limit_a: 0
    within_s: 1.1
    throughout_s: 60
  # A minute more of 20 A would have counted 18 Wh.
  - expect: {discharge_path: open, published: {energy_out_wh: {max: 1}}}
