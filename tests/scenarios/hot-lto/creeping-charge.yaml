# The cells are still relaxing at the early tries. What is allowed for that must not hide a charge that creeps up later.
version: 1
name: A small reversed reading, and a charge that creeps up after a discharge
steps:
  - {at_s: 10, sim: load -42}
  - {at_s: 35, sim: sensor gain -0.1}
  - {at_s: 40, sim: load -17}
  - {at_s: 46, sim: temperature all 56}
  - {at_s: 83, sim: load 4}
  - {at_s: 105, sim: load 5}
  - {at_s: 110, sim: load 6}
  - {at_s: 115, sim: load 7}
  - {at_s: 120, sim: load 8}
  - {at_s: 125, sim: load 9}
  - {at_s: 130, sim: load 10}
  - {at_s: 135, sim: load 11}
  - {at_s: 140, sim: load 12}
  - {at_s: 145, sim: load 13}
  - {at_s: 150, sim: load 14}
  - {at_s: 155, sim: load 15}
  - {at_s: 160, sim: load 16}
  - {at_s: 165, sim: load 17}
  - {expect: {charge_path: open}, within_s: 30}
