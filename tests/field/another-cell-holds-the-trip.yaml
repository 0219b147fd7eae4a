# Once the cell that tripped has recovered, the message names the cell that still holds the trip.
version: 1
name: Another cell holds the trip
steps:
  - {expect: {state: connected}, within_s: 10}
  - sim: cell 3 voltage $(cell_overvoltage.trip + 0.03)
  - {expect: {fault: cell_overvoltage, level: trip, cell: 3}, within_s: 5}
  - sim: cell 7 voltage $(cell_overvoltage.trip - 0.1)
  - sim: cell 3 free
  - wait_s: 10
  - expect: {fault: cell_overvoltage, level: trip, message: cell 7}
