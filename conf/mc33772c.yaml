# A 96-cell NMC pack: a junction box and 16 MC33772C on one TPL chain. See docs/chips/mc33772c.md and tpl.md.
# Try it without hardware:  bmsd --simulate --config conf/mc33772c.yaml
version: 1
name: traction
scan_period_ms: 100

cell:
  profile: nmc            # supplies every limit that is not set below
  capacity_ah: 120

thermistors:
  ntc10k: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 6800}   # the pull-up goes to VCOM

strings:
  - name: main
    chains:
      - afe: mc33772c
        bus:                              # through an MC33664; a Raspberry Pi cannot do this
          type: tpl
          device: /dev/spidev0.0          # sends
          rx_device: /dev/spidev1.0       # receives, in SPI target mode
          enable: {chip: gpiochip0, line: 5}
        # alert: {chip: gpiochip0, line: 4}   # the FAULT pins, through an isolator
        modules:
          - cells: 0                      # the junction box, an MC33772CTC, nearest to the host
            aux:                          # dividers of 2 megohm over 20 kilohm: 490 V is full scale
              - {name: pack_side, pin: 1, type: voltage, scale: 101, role: pack_voltage}
              - {name: load_side, pin: 2, type: voltage, scale: 101, role: load_voltage}
              - {name: dividers, pin: 3, type: output, initial: true}   # connects them; it falls in sleep
              - {name: shunt, pin: 4, type: temperature, thermistor: ntc10k}
          - count: 16
            cells: 6                      # 3 to 6
            temperatures:                 # GPIO0 to GPIO6
              - {input: 1, thermistor: ntc10k}
              - {input: 2, thermistor: ntc10k}
    current: {type: afe, module: 1, shunt_ohm: 0.0001}   # 150 mV is full scale: 1500 A
    switch:
      type: contactors
      positive:  {chip: gpiochip0, line: 17}
      negative:  {chip: gpiochip0, line: 27}
      precharge: {chip: gpiochip0, line: 22}   # ends when load_side has come up

# The loop through every lid and high-voltage plug. Once it has been open, the pack waits for `bmsctl connect`.
protection:
  interlock: {chip: gpiochip0, line: 24}
  interlock_needs_connect: true

limits:
  charge_overcurrent:    {warn_a: 120, trip_a: 150, delay_ms: 500}
  discharge_overcurrent: {warn_a: 300, trip_a: 360, delay_ms: 500}

balancing: {enabled: true}
