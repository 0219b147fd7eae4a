# A 28-cell LFP pack on two MAX17852 behind a MAX17841B, switched by contactors. See docs/chips/max17852.md.
# Try it without hardware:  bmsd --simulate --config conf/max17852.yaml
version: 1
name: workshop
scan_period_ms: 100

cell:
  profile: lfp            # supplies every limit that is not set below
  capacity_ah: 100

thermistors:
  ntc10k: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}   # the pull-up goes to THRM

strings:
  - name: main
    chains:
      - afe: max17852
        bus: {type: max17841, device: /dev/spidev0.0}
        # bus: {type: uart, device: /dev/ttyAMA0}                             # the top module has a loopback cable
        # bus: {type: uart, device: /dev/ttyAMA0, loopback: internal}         # it has none
        # bus: {type: uart, device: /dev/ttyAMA0, down_device: /dev/ttyAMA1}  # dual UART
        # bus: {type: spi, device: /dev/spidev0.0}                            # one module only
        # shutdown: {chip: gpiochip0, line: 5}    # SHDNL; on uart and spi, tie it high otherwise
        options:
          oversampling: 16              # all 14 bits, for 5 ms more in each scan
        modules:
          - count: 2
            cells: 14                   # 3 to 14, from C0 upwards
            temperatures:               # on the cells: AUXIN0 to AUXIN3
              - {input: 0, thermistor: ntc10k}
              - {input: 1, thermistor: ntc10k}
            aux:
              - {name: board, pin: 2, type: temperature, thermistor: ntc10k}
    current: {type: afe, module: 1, shunt_ohm: 0.0001}   # the gain follows the current limits
    switch:
      type: contactors
      positive:  {chip: gpiochip0, line: 17}
      precharge: {chip: gpiochip0, line: 22}

# The loop through every lid and high-voltage plug. Once it has been open, the pack waits for `bmsctl connect`.
protection:
  interlock: {chip: gpiochip0, line: 24}
  interlock_needs_connect: true

# The chips' own thresholds are set a margin beyond these.
limits:
  cell_overvoltage:      {warn_v: 3.60, trip_v: 3.65, release_v: 3.40, delay_ms: 1000}
  cell_undervoltage:     {warn_v: 2.80, trip_v: 2.50, release_v: 3.00, delay_ms: 1000}
  charge_overcurrent:    {warn_a: 60, trip_a: 80, delay_ms: 500}
  discharge_overcurrent: {warn_a: 100, trip_a: 120, delay_ms: 500}

balancing:
  enabled: true
  resistor_ohm: 68        # both resistors of a cell's bleed path; the open-wire check relies on it

# mqtt: {url: "tcp://localhost:1883"}
# home_assistant: {enabled: true}
