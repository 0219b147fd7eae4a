version: 1
name: One valid frame replayed for ever does not pass for fresh readings
steps:
  - {expect: {state: connected}, within_s: 5}
  - sim: load -20
  - wait_s: 1
  - sim: link repeat forever
  - expect: {fault: afe_communication, discharge_path: open, published: {valid: false, current_a: unknown}}
    within_s: 1.1
    throughout_s: 30
  - sim: link ok
  - {expect: {state: connected}, within_s: 10}
