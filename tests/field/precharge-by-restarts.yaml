# The count of tries outlasts a restart.
version: 1
name: Restarts on a shorted bus
steps:
  - sim: bus short
  - {repeat: 50, steps: [{wait_s: 3}, {daemon: crash}]}
  - expect: {actual: {precharge_closings: {min: 1, max: 3}}}
