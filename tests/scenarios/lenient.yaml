# The pack of the scenarios in lenient/: limits that lie beyond what its sensors and its chip's watchdog can do.
version: 1
name: lenient
stale_after_ms: 10000
cell: {profile: lfp, capacity_ah: 100}
thermistors:
  ntc: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}
strings:
  - name: main
    chains:
      - afe: mp2797
        bus: {type: i2c, device: /dev/i2c-1}
        modules: [{cells: 16, temperatures: [{input: 1, thermistor: ntc}]}]
    current: {type: hwmon, device: /sys/class/hwmon/hwmon0, shunt_ohm: 0.001, range_a: 81.92}
    switch: {type: afe-fets}
limits:
  cell_overvoltage: {trip_v: 5}
  discharge_overcurrent: {trip_a: 100}
