# A sag of 0.3 s is shorter than the limit's delay of 1 s, so nothing trips.
version: 1
name: A pump starts on a pack with one tired cell
steps:
  - sim: cell 1 resistance 0.004
  - {expect: {state: connected}, within_s: 10}
  - {repeat: 3, steps: [{wait_s: 60}, {sim: load -230}, {expect: {tripped: false}, throughout_s: 0.3}, {sim: load off}]}
  - {expect: {tripped: false}, throughout_s: 5}
