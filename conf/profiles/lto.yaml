version: 1
description: >-
  Generic lithium titanate cell. Rests on no measurements: round figures typical of the chemistry. Makers differ
  widely, so check the limits against your cell's data sheet.

full_v: 2.68
float_v: 2.55
empty_v: 1.95
deep_discharge_v: 1.30
charge_rate_c: 1.0
discharge_rate_c: 2.0

limits:
  cell_overvoltage:           {warn_v: 2.75, trip_v: 2.80, release_v: 2.60}
  cell_undervoltage:          {warn_v: 1.90, trip_v: 1.70, release_v: 2.05}
  charge_overtemperature:     {warn_c: 50, trip_c: 55, release_c: 45}
  charge_undertemperature:    {warn_c: -15, trip_c: -20, release_c: -12}
  discharge_overtemperature:  {warn_c: 55, trip_c: 60, release_c: 50}
  discharge_undertemperature: {warn_c: -25, trip_c: -30, release_c: -22}

resistance_ohm_ah: 0.03
tolerance: {soc_per_c_pct: 5}
ocv:
  soc_pct:   [0, 2, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 95, 100]
  voltage_v: [1.80, 1.97, 2.06, 2.11, 2.16, 2.19, 2.22, 2.26, 2.31, 2.37, 2.44, 2.52, 2.58, 2.68]
