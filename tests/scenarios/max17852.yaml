# The pack of the scenarios in max17852/.
version: 1
name: max17852
cell: {profile: lfp, capacity_ah: 100}
thermistors:
  ntc: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}
strings:
  - name: main
    chains:
      - afe: max17852
        bus: {type: uart, device: /dev/ttyUSB0}
        modules: [{count: 2, cells: 8}]
    switch: {type: contactors, positive: {chip: gpiochip0, line: 17}}
balancing: {resistor_ohm: 33}
