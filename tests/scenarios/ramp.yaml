# The pack of the scenarios in ramp/: a MAX17852 in the scan mode that depends on its calibration.
version: 1
name: ramp
cell: {profile: lfp, capacity_ah: 100}
strings:
  - name: main
    chains:
      - afe: max17852
        bus: {type: uart, device: /dev/ttyUSB0}
        options: {scan_mode: ramp, comparator: false}
        modules: [{cells: 11}]
    switch: {type: contactors, positive: {chip: gpiochip0, line: 17}}
