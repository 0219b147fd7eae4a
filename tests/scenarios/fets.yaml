# The pack of the scenarios in fets/: MOSFETs that stop each direction apart, with unequal current limits.
version: 1
name: fets
cell: {profile: lfp, capacity_ah: 100}
thermistors:
  ntc: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}
strings:
  - name: main
    chains:
      - afe: mp2797
        bus: {type: i2c, device: /dev/i2c-1}
        modules: [{cells: 16, temperatures: [{input: 1, thermistor: ntc}, {input: 2, thermistor: ntc}]}]
    current: {type: afe, shunt_ohm: 0.0002}
    switch: {type: afe-fets}
limits:
  charge_overcurrent: {warn_a: 50, trip_a: 60, delay_ms: 500}
  discharge_overcurrent: {warn_a: 110, trip_a: 130, delay_ms: 500}
balancing: {resistor_ohm: 33}
