# String a rests just under string b, which is flat. A charger that started at full current would lift the bus over the
# whole of b's window in one step. Where b conducts one way, a takes all of that current, which must not trip it.
version: 1
name: A charger starts beside a flat string
steps:
  - {expect: {string: b, state: connected}, within_s: 30}
  - command: disconnect
  - wait_s: 10
  - sim: string a cell all soc 2
  - sim: string b cell all soc 2.6
  - sim: string b cell 4 soc -0.9
  - {expect: {string: b, fault: cell_undervoltage, level: trip}, within_s: 5}
  - command: connect
  - sim: temperature all 16
  - sim: string b temperature all 16
  - wait_s: 120
  - sim: charger on 100
  - {expect: {no_fault: charge_overcurrent}, throughout_s: 20}
  - {expect: {string: b, state: connected}, within_s: 1800}
