# A chip that resets while a later one is being given its address takes that address. The modules must not end up
# swapped, which the judge would see in the one cell that differs. The rounds drift against the scans.
version: 1
name: Two chips of a chain reset one after the other
steps:
  - {expect: {state: connected}, within_s: 5}
  - sim: cell 1 soc 20
  - repeat: 50
    steps:
      - sim: chip 2 reset
      - wait_s: 0.1
      - sim: chip 1 reset
      - wait_s: 2.9
      - {expect: {published: {valid: true}}, within_s: 10}
  # A MAX17852 that has reset answers to the first one's address, and may be given that one's settings.
  - repeat: 50
    steps:
      - sim: chip 2 reset
      - {expect: {no_fault: thermistor_short}, throughout_s: 1.9}
      - {expect: {published: {valid: true}}, within_s: 10}
