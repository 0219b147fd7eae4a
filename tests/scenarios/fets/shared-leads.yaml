version: 1
name: Bleed current in the leads neither trips a neighbour nor makes it bleed
healthy: true
steps:
  - sim: leads 0.5
  - sim: cell all voltage 3.63
  - {expect: {state: connected}, within_s: 5}
  - {command: balance on, cell: 8}
  - {expect: {published: {cell_max_v: {max: 3.631}, cell_min_v: {min: 3.629}}}, throughout_s: 120}
  - expect: {actual: {cells_bled: 1, bled_ah: {min: 0.0005}}}
