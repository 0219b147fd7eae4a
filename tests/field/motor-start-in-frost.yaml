# While charging is barred, a surge that is shorter than the over-current limit's delay still trips nothing.
version: 1
name: A pump starts on a frosty morning
steps:
  - {expect: {state: connected}, within_s: 10}
  - sim: temperature all -1
  - wait_s: 60
  - repeat: 3
    steps:
      - sim: load -$(discharge_overcurrent.trip * 1.4)
      - {expect: {discharge_path: closed}, throughout_s: $(discharge_overcurrent.delay_s * 0.6)}
      - sim: load off
      - {expect: {discharge_path: closed, no_fault: afe_discharge_overcurrent}, throughout_s: 20}
