# A chip that misses its calibration reads millivolts off, which the judge would see. The rounds drift against the scans.
version: 1
name: A stuck chip comes free while it is being set up
steps:
  - repeat: 150
    steps:
      - {expect: {published: {valid: true}}, within_s: 20}
      - sim: chip 1 stuck
      - sim: chip 1 reset
      - wait_s: 1.3007
      - sim: chip 1 ok
      - wait_s: 0.5
