version: 1
name: One reset of the chip is a warning, and a short that keeps resetting it is not fed again and again
steps:
  - expect: {state: connected}
    within_s: 5
  - sim: chip 1 reset
  - expect: {fault: afe_advisory, message: was reset}
    within_s: 1
  - expect: {discharge_path: closed, tripped: false}
    within_s: 2
    throughout_s: 65
  - sim: chip 1 reset
  - expect: {discharge_path: closed, tripped: false}
    within_s: 2
    throughout_s: 2
  - repeat: 3
    steps:
      - expect: {discharge_path: closed}
        within_s: 15
      - sim: chip 1 reset
      - expect: {fault: switch_failed, message: keeps resetting, discharge_path: open}
        within_s: 1
        throughout_s: 5
  - expect: {fault: switch_failed, latched: true, discharge_path: open}
    throughout_s: 60
