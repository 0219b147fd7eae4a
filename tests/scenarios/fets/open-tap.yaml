version: 1
name: A very high cell beside a very low one is an open wire, and neither is bled
steps:
  - {expect: {state: connected}, within_s: 5}
  - sim: cell all voltage 3.45
  - sim: wire 6 open 1.15
  - {expect: {fault: open_wire, message: tap 6, charge_path: open, discharge_path: open}, within_s: 0.3}
  - {command: balance on, cell: 6}
  - expect: {no_fault: cell_overvoltage, published: {cell_max_v: unknown, cells_balancing: 0}}
    throughout_s: 60
  - expect: {actual: {cells_bled: 0}}
