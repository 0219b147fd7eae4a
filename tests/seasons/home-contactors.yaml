# A 24 V solar home pack behind a lone contactor.
version: 1
name: home-contactors
scan_period_ms: 1000
cell: {profile: lfp, capacity_ah: 100}
thermistors:
  ntc: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}
strings:
  - name: main
    chains:
      - afe: mc33771c
        bus: {type: spi, device: /dev/spidev0.0}
        modules: [{cells: 8, temperatures: [{input: 1, thermistor: ntc}]}]
    current: {type: afe, shunt_ohm: 0.0002}
    switch:
      type: contactors
      positive: {chip: gpiochip0, line: 17}
      precharge: {chip: gpiochip0, line: 22}
# One scan cannot tell a motor's start from a lasting load, so these delays span three.
limits:
  cell_undervoltage: {delay_ms: 3000}
  discharge_overcurrent: {delay_ms: 3000}
simulation: {soc_pct: 60, temperature_c: 12, spread_pct: 2}
