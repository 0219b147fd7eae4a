version: 1
name: A real weld latches, and survives a restart and a crash
steps:
  - command: connect
  - {expect: {state: connected}, within_s: 5}
  - wait_s: 1
  - sim: contactor positive weld
  - command: disconnect
  - {expect: {fault: contactor_welded, latched: true}, within_s: 6}
  - daemon: restart
  - wait_s: 2
  - daemon: crash
  - {expect: {fault: contactor_welded, latched: true}, throughout_s: 5}
  - {command: clear-faults, refused: true}
  - {command: connect, refused: true}
  - sim: contactor positive ok
  - wait_s: 2
  - {command: clear-faults, refused: false}
