version: 1
name: A hwmon sensor that stops below the limit still trips it
steps:
  - {expect: {state: connected}, within_s: 10}
  - sim: load -150
  - {expect: {fault: discharge_overcurrent, level: trip, message: end of its range}, within_s: 1.3}
