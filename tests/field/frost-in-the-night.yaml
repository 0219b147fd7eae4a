# A pack that is only discharging does not drop its load on getting too cold to charge.
version: 1
name: The cells pass 0 C in the night
steps:
  - {expect: {state: connected}, within_s: 10}
  - sim: temperature all 1
  - {repeat: 5, steps: [{sim: load -50}, {wait_s: 30}, {sim: load -12}, {wait_s: 30}]}
  - sim: temperature all -1
  - {expect: {discharge_path: closed}, throughout_s: 60}
