# A 16-cell LFP pack on one MP2797, switched by the chip's MOSFETs. See docs/chips/mp2797.md.
# Try it without hardware:  bmsd --simulate --config conf/mp2797.yaml
version: 1
name: garage
scan_period_ms: 100

cell:
  profile: lfp            # supplies every limit that is not set below
  capacity_ah: 100

thermistors:
  ntc10k: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}   # the pull-up goes to NTCB

strings:
  - name: main
    chains:
      - afe: mp2797
        bus: {type: i2c, device: /dev/i2c-1, address: 0x01, crc: true}
        # bus: {type: spi, device: /dev/spidev0.0, crc: true}   # for the -0002 part
        # alert: {chip: gpiochip0, line: 4}                     # xALERT
        # shutdown: {chip: gpiochip0, line: 5}                  # NSHDN
        options:
          soft_start_v_per_ms: 0.1      # the ramp that precharges the load
          board_overtemperature_c: 90   # applies to `mosfets` below
        modules:
          - cells: 16                   # 7 to 16, from C0 upwards
            temperatures:               # on the cells: NTC1 to NTC4
              - {input: 1, thermistor: ntc10k}
              - {input: 2, thermistor: ntc10k}
              - {input: 3, thermistor: ntc10k}
            aux:                        # a temperature is on NTC n, anything else on GPIO n
              - {name: mosfets, pin: 4, type: temperature, thermistor: ntc10k}
    current: {type: afe, module: 1, shunt_ohm: 0.0005}   # 100 mV is full scale: 200 A
    switch: {type: afe-fets}

# The chip's own protections are set a margin beyond these; `bmsctl chip backstop` shows the result.
limits:
  cell_overvoltage:      {warn_v: 3.60, trip_v: 3.65, release_v: 3.40, delay_ms: 1000}
  cell_undervoltage:     {warn_v: 2.80, trip_v: 2.50, release_v: 3.00, delay_ms: 1000}
  charge_overcurrent:    {warn_a: 60, trip_a: 80, delay_ms: 500}
  discharge_overcurrent: {warn_a: 100, trip_a: 120, delay_ms: 500}

balancing: {enabled: true}

# mqtt: {url: "tcp://localhost:1883"}
# home_assistant: {enabled: true}
