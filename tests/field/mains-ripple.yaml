# An inverter draws 80 A on average, swinging 70 % either way, on a grid of 50.04 Hz and then on one of 60.02 Hz.
# That is inside the limit of 100 A, so nothing trips and the published current is near 80 A.
version: 1
name: 80 A with ripple at twice the mains frequency
steps:
  - {expect: {state: connected}, within_s: 10}
  - sim: load -80
  - sim: ripple 70 100.08
  - {expect: {tripped: false}, throughout_s: 5}
  - {expect: {discharge_path: closed, tripped: false, published: {current_a: {min: -92, max: -68}}}, throughout_s: 57}
  - sim: ripple 70 120.04
  - {expect: {tripped: false}, throughout_s: 5}
  - {expect: {discharge_path: closed, tripped: false, published: {current_a: {min: -92, max: -68}}}, throughout_s: 30}
  # The same in steps, as a script might take it from a measurement. A driver must see each of them in time.
  - sim: ripple off
  - repeat: 20
    steps:
      - repeat: 10
        steps:
          - {sim: load -131.7}
          - {wait_s: 0.002498}
          - {sim: load -80}
          - {wait_s: 0.002498}
          - {sim: load -28.3}
          - {wait_s: 0.002498}
          - {sim: load -80}
          - {wait_s: 0.002498}
      - expect: {tripped: false, published: {current_a: {min: -92, max: -68}}}
