# Left for two minutes on conf/demo.yaml and then undone, it ends with a healthy pack and a sane state of charge.
version: 1
name: The fault that the demo suggests
steps:
  - {expect: {state: connected}, within_s: 10}
  - wait_s: 20
  - sim: cell 3 voltage 3.68
  - {expect: {fault: cell_overvoltage, level: trip, cell: 3}, within_s: 5}
  - wait_s: 120
  - sim: cell 3 free
  - {expect: {state: connected, tripped: false}, within_s: 30}
  - expect: {tripped: false, published: {soc_pct: {min: 66, max: 78}}, actual: {soc_pct: {min: 69, max: 75}}}
    throughout_s: 300
