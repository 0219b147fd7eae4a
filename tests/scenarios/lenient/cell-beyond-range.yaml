version: 1
name: A cell at the end of the chip's range is past a limit that the chip cannot read
steps:
  - {expect: {state: connected}, within_s: 10}
  - sim: cell 4 voltage 5.1
  - {expect: {fault: cell_overvoltage, level: trip, cell: 4, charge_path: open}, within_s: 1.3}
