# At -1 C only charging is barred. A load of 45 A, well under the discharge trip, keeps running, and nothing latches.
version: 1
name: A kettle on a frosty morning
steps:
  - {expect: {state: connected}, within_s: 10}
  - sim: temperature all -1
  - wait_s: 60
  - sim: load -45
  - wait_s: 180
  - expect: {discharge_path: closed, no_fault: afe_discharge_overcurrent, actual: {current_a: {max: -44}}}
  - sim: temperature all 6
  - {expect: {state: connected}, within_s: 10}
