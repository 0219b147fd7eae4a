# The pack of the scenarios in contactor/: a daisy chain behind one contactor, and an inverter.
version: 1
name: contactor
cell: {profile: lfp, capacity_ah: 100}
thermistors:
  ntc: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}
strings:
  - name: main
    chains:
      - afe: mc33772c
        bus: {type: tpl, device: /dev/spidev0.0, rx_device: /dev/spidev1.0}
        modules: [{count: 4, cells: 4, temperatures: [{input: 3, thermistor: ntc}]}]
    current: {type: afe, module: 1, shunt_ohm: 0.0002}
    switch: {type: contactors, positive: {chip: gpiochip0, line: 17}}
