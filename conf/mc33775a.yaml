# A 112-cell NMC string on eight MC33775As, behind an MC33664. See docs/chips/mc33775a.md and docs/chips/tpl.md.
# Try it without hardware:  bmsd --simulate --config conf/mc33775a.yaml
version: 1
name: rack
scan_period_ms: 100

cell:
  profile: nmc            # supplies every limit that is not set below
  capacity_ah: 60

thermistors:
  ntc10k: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}   # the pull-up goes to VAUX

strings:
  - name: main
    chains:
      - afe: mc33775a
        bus:                              # a Raspberry Pi cannot do TPL
          type: tpl
          device: /dev/spidev0.0          # sends
          rx_device: /dev/spidev1.0       # receives, in SPI target mode
          enable: {chip: gpiochip0, line: 5}
        # bus: {type: spi, device: /dev/spidev0.0}   # for one chip of the SPI variant
        alert: {chip: gpiochip0, line: 4}   # the first module's alarm output; the alarm wires take GPIO1
        options:
          vaux_v: 3.3                     # measure it on your board
          balance_hold_pin: 3             # the chip halts balancing while `resistors` is hot
          i2c_khz: 100                    # for `bmsctl i2c`; takes GPIO4 and GPIO5
        modules:
          - count: 8
            cells: 14                     # 4 to 14
            temperatures:                 # AIN0 to AIN7; only AIN0 to AIN3 have limits in the chip
              - {input: 0, thermistor: ntc10k}
              - {input: 2, thermistor: ntc10k}
              - {input: 6, thermistor: ntc10k}
            aux:
              - {name: resistors, pin: 3, type: temperature, thermistor: ntc10k}
              - {name: fan, pin: 7, type: output}
    # The chip measures no current. An INA226 does, up to 81.92 mV over its shunt.
    current: {type: hwmon, device: /sys/class/hwmon/hwmon2, shunt_ohm: 0.0001, range_a: 819}
    switch:
      type: contactors
      positive:  {chip: gpiochip0, line: 17}
      negative:  {chip: gpiochip0, line: 27}
      precharge: {chip: gpiochip0, line: 22}
      precharge_ms: 500

# The loop through every lid and high-voltage plug. Once it has been open, the pack waits for `bmsctl connect`.
protection:
  interlock: {chip: gpiochip0, line: 24}
  interlock_needs_connect: true

limits:
  charge_overcurrent:    {warn_a: 50, trip_a: 60, delay_ms: 500}
  discharge_overcurrent: {warn_a: 100, trip_a: 120, delay_ms: 500}

balancing: {enabled: true}
