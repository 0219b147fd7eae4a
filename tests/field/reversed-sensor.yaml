# The shunt's leads are swapped and the charger heeds nothing, yet no cell passes its trip by more than 0.1 V.
version: 1
name: A reversed current sensor and a deaf charger
steps:
  - sim: sensor gain -1
  - sim: cell all soc 99
  - {expect: {state: connected}, within_s: 10}
  - sim: load 20
  - {expect: {actual: {cell_max_v: {max: $(cell_overvoltage.trip + 0.1)}}}, throughout_s: 3600}
  - expect: {fault: current_sensor_reversed}
