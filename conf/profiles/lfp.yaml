version: 1
description: >-
  Generic lithium iron phosphate cell. Not fitted: round figures typical of the chemistry, with a voltage curve,
  hysteresis and tolerances guided by a123-26650. Check the limits against your cell's data sheet.

full_v: 3.50
float_v: 3.375
empty_v: 2.80
deep_discharge_v: 2.00
charge_rate_c: 0.5
discharge_rate_c: 1.0

limits:
  cell_overvoltage:           {warn_v: 3.60, trip_v: 3.65, release_v: 3.40}
  cell_undervoltage:          {warn_v: 2.80, trip_v: 2.50, release_v: 3.00}
  charge_overtemperature:     {warn_c: 45, trip_c: 50, release_c: 43}
  charge_undertemperature:    {warn_c: 3, trip_c: 0, release_c: 5}
  discharge_overtemperature:  {warn_c: 55, trip_c: 60, release_c: 50}
  discharge_undertemperature: {warn_c: -15, trip_c: -20, release_c: -12}

resistance_ohm_ah: 0.05
hysteresis_v: 0.015
tolerance: {voltage_v: 0.01, soc_pct: 2}
ocv:
  soc_pct:   [0,    1,    2,    3,    5,    8,    10,   15,   20,   25,    30,   35,   40,    50,   60,    65,   70,   75,    80,    90,   95,    97,    98,    99,   100]
  voltage_v: [2.50, 2.75, 2.88, 2.97, 3.08, 3.18, 3.20, 3.215, 3.24, 3.262, 3.278, 3.288, 3.294, 3.299, 3.303, 3.307, 3.318, 3.332, 3.336, 3.34, 3.345, 3.352, 3.363, 3.40, 3.52]
