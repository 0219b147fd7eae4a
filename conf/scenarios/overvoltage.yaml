# One cell goes over its limit and comes back. It fits any configuration:
#
#     bmsctl scenario overvoltage.yaml --config /etc/bmsd/bmsd.yaml
version: 1
name: A high cell stops charging until it has come down
steps:
  - sim: load off
  - command: connect                      # in case auto_connect is off
  - expect: {published: {charge_allowed: true}, tripped: false}
    within_s: 60

  # $(...) takes values from the configuration.
  - sim: cell 1 voltage $(cell_overvoltage.trip + 0.01)
  - expect: {fault: cell_overvoltage, level: trip, cell: 1}
    within_s: $(cell_overvoltage.delay_s + 2 * scan_period_s)

  # Back under the trip limit is not enough.
  - sim: cell 1 voltage $(cell_overvoltage.release + 0.01)
  - expect: {fault: cell_overvoltage, level: trip}
    throughout_s: 10

  - sim: cell 1 free
  - expect: {no_fault: cell_overvoltage}
    within_s: $(2 + 2 * scan_period_s)
