# A 14-cell NMC pack on one MC33771C, on plain SPI, which any Linux host can do. See docs/chips/mc33772c.md.
# Try it without hardware:  bmsd --simulate --config conf/mc33771c.yaml
version: 1
name: cart
scan_period_ms: 100

cell:
  profile: nmc            # supplies every limit that is not set below
  capacity_ah: 60

thermistors:
  ntc10k: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 6800}   # the pull-up goes to VCOM

strings:
  - name: main
    chains:
      - afe: mc33771c
        bus: {type: spi, device: /dev/spidev0.0}
        alert: {chip: gpiochip0, line: 4}       # FAULT, which swings to 5 V
        # reset: {chip: gpiochip0, line: 6}
        options:
          averaging: 4
          wake_current_a: 2                     # in sleep, more than this raises FAULT
        modules:
          - cells: 14                           # 7 to 14
            temperatures:                       # GPIO0 to GPIO6
              - {input: 0, thermistor: ntc10k}
              - {input: 1, thermistor: ntc10k}
            aux:
              - {name: lid, pin: 4, type: input}
              - {name: fan, pin: 5, type: output}
    current: {type: afe, module: 1, shunt_ohm: 0.0005}   # 150 mV is full scale: 300 A
    switch:
      type: contactors
      positive:  {chip: gpiochip0, line: 17}
      precharge: {chip: gpiochip0, line: 22}
      precharge_ms: 500

limits:
  charge_overcurrent:    {warn_a: 50, trip_a: 60, delay_ms: 500}
  discharge_overcurrent: {warn_a: 150, trip_a: 180, delay_ms: 500}

balancing: {enabled: true}
