# The chips of the first string stop answering, and later answer again. It fits any configuration.
version: 1
name: Lost readings are published as unknown, and the pack recovers by itself
steps:
  - command: connect
  - expect: {published: {valid: true, discharge_allowed: true}}
    within_s: 60

  - sim: link silent
  - expect: {fault: afe_communication, level: trip, published: {valid: false}}
    within_s: $(stale_after_s + scan_period_s)
  - wait_s: 10                            # the invariants see to it that the switch is open meanwhile
  - sim: status                           # prints the true state

  - sim: link ok
  - expect: {tripped: false, published: {valid: true, discharge_allowed: true}}
    within_s: 60
