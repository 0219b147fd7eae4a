# The pack of the scenarios in hot-lto/: when hot, its cells answer 0.1 C by less than 2 mV.
version: 1
name: hot-lto
scan_period_ms: 500
cell: {profile: lto, capacity_ah: 100}
thermistors:
  ntc: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}
strings:
  - name: main
    chains:
      - afe: mc33772c
        bus: {type: spi, device: /dev/spidev0.0}
        modules: [{cells: 6, temperatures: [{input: 2, thermistor: ntc}]}]
    current: {type: afe, shunt_ohm: 0.00015}
    switch: {type: contactors, positive: {chip: gpiochip0, line: 17}, precharge: {chip: gpiochip0, line: 22}}
protection: {retry_after_ms: 2500}
simulation: {soc_pct: 79, temperature_c: 10}
