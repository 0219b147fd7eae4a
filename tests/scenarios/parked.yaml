# The pack of the scenarios in parked/: scanned slowly, so that hours pass quickly.
version: 1
name: parked
scan_period_ms: 1000
cell: {profile: nmc, capacity_ah: 100}
thermistors:
  ntc10k: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}
strings:
  - chains:
      - afe: mp2797
        bus: {type: i2c, device: /dev/i2c-1}
        modules: [{cells: 8, temperatures: [{input: 1, thermistor: ntc10k}]}]
    current: {type: afe, shunt_ohm: 0.0005}
    switch: {type: afe-fets}
