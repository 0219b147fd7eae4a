# Both strings invite the charger, but they close one at a time. The first must not get the current of two.
version: 1
name: Two flat strings wake for a charger that is too large for one
steps:
  - {expect: {string: b, state: connected}, within_s: 30}
  - sim: string a cell all soc 0.5
  - sim: string b cell all soc 0.5
  - sim: load -40
  - {expect: {published: {discharge_allowed: false}}, within_s: 1000}
  - sim: load -2
  - {expect: {published: {charge_current_limit_a: {max: 50}}}, within_s: 1, throughout_s: 50}
  - sim: charger on 150
  - {expect: {no_fault: charge_overcurrent}, throughout_s: 300}
  - {expect: {string: a, state: connected}, within_s: 1800}
  - {expect: {string: b, state: connected}, within_s: 1800}
