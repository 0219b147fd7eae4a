version: 1
name: A charger that heeds only the voltage is held back; one that heeds nothing is cut off
steps:
  - sim: cell all soc 95
  - sim: cell 5 soc 98.5
  - {expect: {state: connected}, within_s: 5}
  - sim: charger obey voltage
  - sim: charger on 20
  - {expect: {actual: {current_a: {min: 10}}}, within_s: 60}
  - {expect: {tripped: false, actual: {cell_max_v: {max: 3.65}}}, throughout_s: 600}
  - expect: {published: {charge_voltage_limit_v: {min: 53, max: 55.5}}, actual: {current_a: {max: 2}}}
  - sim: charger obey nothing
  - {expect: {fault: cell_overvoltage, level: trip, cell: 5, message: limit 3.650 V, charge_path: open}, within_s: 300}
  - expect: {discharge_path: closed}
