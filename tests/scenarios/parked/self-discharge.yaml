version: 1
name: A leaking cell is named while the pack stays in service
steps:
  - expect: {state: connected}
    within_s: 5
  - sim: cell 7 leak 1
  - expect: {fault: self_discharge, level: warning, cell: 7, state: connected}
    within_s: 28800
