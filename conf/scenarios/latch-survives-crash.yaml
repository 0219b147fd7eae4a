# A deeply discharged cell latches, and neither a crash nor a hasty command lifts that.
# It fits any configuration that has not turned deep_discharge off.
version: 1
name: A deep discharge stays latched over a crash until it is cleared
steps:
  - sim: load off
  - expect: {published: {valid: true}}
    within_s: 60

  - sim: cell 1 voltage $(deep_discharge.trip - 0.05)
  - expect: {fault: deep_discharge, latched: true, cell: 1}
    within_s: $(deep_discharge.delay_s + 2 * scan_period_s)
  - command: clear-faults
    refused: true                         # the cause is still there

  - sim: cell 1 free
  - daemon: crash                         # SIGKILL, and a new start
  - expect: {fault: deep_discharge, latched: true}
    throughout_s: 20

  - command: clear-faults
    refused: false
  - command: connect
  - expect: {tripped: false, published: {charge_allowed: true}}
    within_s: 60
