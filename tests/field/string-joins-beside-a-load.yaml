# The charger is slowed for the string that waits. Whatever a load takes of that, string a goes on being charged.
version: 1
name: A string waits to join while the charger also feeds a load
steps:
  - {expect: {string: b, state: connected}, within_s: 30}
  - sim: string b cell 4 soc 0.5
  - sim: load -20
  - {expect: {string: b, fault: cell_undervoltage, level: trip}, within_s: 3000}
  - {expect: {string: a, actual: {soc_pct: {max: 1.5}}}, within_s: 1000}
  - sim: charger on 60
  - {expect: {string: b, state: connected}, within_s: 3600}
