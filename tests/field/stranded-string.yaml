# String b, cut off at night, rejoins while the charger lifts string a through b's voltage.
version: 1
name: The weaker of two strings cuts out at night
steps:
  - {expect: {string: b, state: connected}, within_s: 30}
  - sim: string b cell 4 soc 1
  - sim: load -20
  - {expect: {string: b, fault: cell_undervoltage, level: trip}, within_s: 3000}
  - wait_s: 300
  - sim: load off
  - wait_s: 600
  - sim: charger on 60
  - {expect: {string: b, state: connected}, within_s: 7200}
