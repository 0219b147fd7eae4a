version: 1
description: >-
  Generic nickel-based cell (NMC, NCA) charged to 4.2 V. Rests on no measurements: round figures typical of the
  chemistry. Check the limits against your cell's data sheet.

full_v: 4.18
float_v: 4.10
empty_v: 3.10
deep_discharge_v: 2.30
charge_rate_c: 0.5
discharge_rate_c: 1.0

limits:
  cell_overvoltage:           {warn_v: 4.21, trip_v: 4.25, release_v: 4.10}
  cell_undervoltage:          {warn_v: 3.00, trip_v: 2.80, release_v: 3.20}
  charge_overtemperature:     {warn_c: 42, trip_c: 45, release_c: 40}
  charge_undertemperature:    {warn_c: 3, trip_c: 0, release_c: 5}
  discharge_overtemperature:  {warn_c: 55, trip_c: 60, release_c: 50}
  discharge_undertemperature: {warn_c: -15, trip_c: -20, release_c: -12}

resistance_ohm_ah: 0.08
hysteresis_v: 0.006
ocv:
  soc_pct:   [0, 2, 5, 10, 15, 20, 30, 40, 50, 60, 70, 80, 90, 95, 100]
  voltage_v: [2.90, 3.15, 3.30, 3.40, 3.46, 3.51, 3.58, 3.63, 3.70, 3.79, 3.88, 3.97, 4.07, 4.12, 4.19]
