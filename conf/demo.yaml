# The pack of scripts/demo: 16 LFP cells on an MP2797, under a load that keeps changing.
version: 1
name: demo
cell: {profile: lfp, capacity_ah: 100}
thermistors:
  ntc10k: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}
strings:
  - name: main
    chains:
      - afe: mp2797
        bus: {type: i2c, device: /dev/i2c-1}
        modules:
          - cells: 16
            temperatures:
              - {input: 1, thermistor: ntc10k}
              - {input: 2, thermistor: ntc10k}
    current: {type: afe, shunt_ohm: 0.0005}
    switch: {type: afe-fets}
mqtt: {url: "tcp://127.0.0.1:1883"}
home_assistant: {enabled: true}
simulation: {load: cycle, soc_pct: 72, spread_pct: 4}
