version: 1
name: Nothing changes when the clock passes 2^32 ms, and a delay across it keeps its length
clock_start_ms: 4294957296
steps:
  - {expect: {state: connected}, within_s: 5}
  - {at_s: 9.5, sim: cell 2 voltage 3.66}
  - {expect: {tripped: false}, throughout_s: 0.99}
  - {expect: {fault: cell_overvoltage, level: trip}, within_s: 0.12}
  - sim: cell 2 free
  - {expect: {state: connected, published: {soc_pct: {min: 30, max: 90}}}, within_s: 3, throughout_s: 30}
