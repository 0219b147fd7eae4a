# The current limit comes down early enough for a charger that is 45 s late, so nothing trips.
version: 1
name: One cell 5 points ahead, and a slow charger
healthy: true
steps:
  - {expect: {state: connected}, within_s: 10}
  - sim: cell all soc 60
  - sim: cell 5 soc 65
  - sim: charger lag 45
  - sim: charger on 50
  - {expect: {published: {charge_stage: float}}, within_s: 7200}
