version: 1
name: A load on the bus gives three tries with cooling time, and then a latch that names the cause
steps:
  - sim: bus loaded
  - command: connect
  - {expect: {fault: precharge_failed, latched: false}, within_s: 6}
  - {expect: {actual: {precharge_closings: 1}}, throughout_s: 9.9}
  - {expect: {fault: precharge_failed, latched: true, message: loaded}, within_s: 25}
  - {expect: {actual: {precharge_closings: 3, positive_closings: 0}}, throughout_s: 60}
