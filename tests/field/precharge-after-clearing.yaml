# Clearing the latch gives a fresh set of tries, but the resistor is still hot, and a crash does not cool it.
version: 1
name: A crash just after a failed precharge has been cleared
steps:
  - sim: bus short
  - {expect: {fault: precharge_failed, latched: true}, within_s: 120}
  - wait_s: 0.2
  - {command: clear-faults, refused: false}
  - wait_s: 0.2
  - daemon: crash
  - {expect: {actual: {precharge_closings: 3}}, throughout_s: 5}
  - sim: bus ok
  - {expect: {state: connected}, within_s: 60}
