version: 1
name: Ripple on cells that are converted one after another is no stack mismatch
steps:
  - {expect: {state: connected}, within_s: 10}
  - sim: cell all resistance 0.012
  - sim: load -15
  - sim: ripple 100 100.08
  - {expect: {tripped: false}, throughout_s: 60}
  - sim: ripple 100 120
  - {expect: {tripped: false}, throughout_s: 60}
