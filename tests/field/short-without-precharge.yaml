# A short can take the chips' supply, and then shows only as lost readings, which return once the contactor is open.
version: 1
name: A contactor without precharge closes on a short
steps:
  - sim: bus short
  - {expect: {discharge_path: closed}, within_s: 5}
  - {wait_s: 0.6}
  - {daemon: crash}
  - repeat: 10
    steps: [{expect: {tripped: true}, within_s: 15}, {daemon: crash}, {wait_s: 0.1}]
  - wait_s: 30
  - expect: {actual: {positive_closings: {min: 1, max: 3}}, discharge_path: open, fault: switch_failed, latched: true}
    throughout_s: 60
