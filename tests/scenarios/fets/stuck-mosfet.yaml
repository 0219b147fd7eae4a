version: 1
name: A MOSFET that stays on after a disconnect is reported
steps:
  - {expect: {state: connected}, within_s: 10}
  - sim: chip 1 defect chg_driver_stuck
  - command: disconnect
  - {expect: {fault: contactor_welded, level: trip}, within_s: 5}
