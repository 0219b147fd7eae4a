# A 48 V solar home pack on MOSFETs.
version: 1
name: home-fets
scan_period_ms: 1000
cell: {profile: lfp, capacity_ah: 100}
thermistors:
  ntc: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}
strings:
  - name: main
    chains:
      - afe: mp2797
        bus: {type: i2c, device: /dev/i2c-1}
        modules: [{cells: 16, temperatures: [{input: 1, thermistor: ntc}]}]
    current: {type: afe, shunt_ohm: 0.0003}
    switch: {type: afe-fets}
# One scan cannot tell a motor's start from a lasting load, so these delays span three.
limits:
  cell_undervoltage: {delay_ms: 3000}
  discharge_overcurrent: {delay_ms: 3000}
simulation: {soc_pct: 60, temperature_c: 12, spread_pct: 2}
