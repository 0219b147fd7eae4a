# A try that is cut short still heats the resistor, so it counts and is followed by the cooling time.
version: 1
name: Connect and disconnect on a shorted bus
steps:
  - sim: bus short
  - {repeat: 100, steps: [{wait_s: 1}, {command: disconnect}, {wait_s: 0.05}, {command: connect}]}
  - expect: {actual: {precharge_closings: {min: 1, max: 3}}}
