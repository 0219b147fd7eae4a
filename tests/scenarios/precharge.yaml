# The pack of the scenarios in precharge/: the load side is measured, and there are no feedback lines.
version: 1
name: precharge
cell: {profile: lfp, capacity_ah: 100}
thermistors:
  ntc: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}
strings:
  - name: main
    chains:
      - afe: mc33771c
        bus: {type: spi, device: /dev/spidev0.0}
        modules: [{cells: 14, aux: [{name: load, type: voltage, role: load_voltage, pin: 1, scale: 20}]}]
    current: {type: afe, shunt_ohm: 0.0002}
    switch:
      type: contactors
      positive: {chip: gpiochip0, line: 17}
      precharge: {chip: gpiochip0, line: 22}
auto_connect: false
