# Each try ends as soon as the cell rises, which may be before the contactor has settled. That is no failed precharge,
# and lets so little through that the next try still comes within 15 minutes.
version: 1
name: A load comes after a deaf charger has filled the pack
steps:
  - {expect: {state: connected}, within_s: 10}
  - daemon: restart
    config: {strings: [{switch: {settle_ms: 400}}]}
  - sim: cell all soc 99
  - sim: charger obey nothing
  - sim: charger on 55
  - {expect: {fault: cell_overvoltage, level: trip}, within_s: 600}
  - wait_s: 300
  - sim: charger off
  - sim: load -30
  - {expect: {actual: {current_a: {max: -29}}}, within_s: 900}
  - expect: {no_fault: precharge_failed}
