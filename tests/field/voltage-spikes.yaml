# Spikes of 1 ms for 1 % of the time do not trip.
version: 1
name: Rare spikes on one cell
steps:
  - {expect: {state: connected}, within_s: 10}
  - repeat: 300
    steps:
      - sim: cell 1 voltage $(cell_overvoltage.trip + 0.06)
      - wait_s: 0.001
      - sim: cell 1 voltage $(cell_overvoltage.trip - 0.15)
      - wait_s: 0.0917
  - expect: {tripped: false}
