# The pack of the scenarios in slow-conversion/: one conversion takes most of the scan period.
version: 1
name: slow-conversion
cell: {profile: nmc, capacity_ah: 100}
strings:
  - name: main
    chains:
      - afe: max17852
        bus: {type: max17841, device: /dev/spidev0.0}
        options: {oversampling: 128, mains_hz: 60}
        modules: [{cells: 7}]
    switch: {type: contactors, positive: {chip: gpiochip0, line: 17}}
