version: 1
name: A bus that keeps its charge is no weld
healthy: true
steps:
  - sim: bus decay 600
  - command: connect
  - {expect: {state: connected}, within_s: 5}
  - command: disconnect
  - {expect: {state: disconnected}, within_s: 1, throughout_s: 20}
  - command: connect
  - {expect: {state: connected}, within_s: 5}
