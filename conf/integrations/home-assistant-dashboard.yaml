# A Home Assistant dashboard for a pack named "garage", made of built-in cards.
# Replace that name with your pack's, and paste the result into a new dashboard's raw configuration editor.
title: Battery
views:
  - title: Battery
    path: battery
    icon: mdi:home-battery
    cards:
      - type: conditional
        conditions:
          - {condition: state, entity: sensor.garage_voltage_v, state: unavailable}
        card:
          type: markdown
          content: "**Data lost.** bmsd is away, or it has no fresh readings."

      - type: conditional
        conditions:
          - {condition: state, entity: binary_sensor.garage_problem, state: "on"}
        card:
          type: markdown
          title: Fault
          content: "{{ states('sensor.garage_fault') | e }}"

      - type: vertical-stack
        cards:
          - type: gauge
            entity: sensor.garage_soc_pct
            name: Charge
            min: 0
            max: 100
            severity: {red: 0, yellow: 15, green: 30}
          - type: glance
            columns: 4
            entities:
              - {entity: sensor.garage_state, name: State}
              - {entity: sensor.garage_power_w, name: Power}
              - {entity: sensor.garage_voltage_v, name: Voltage}
              - {entity: sensor.garage_current_a, name: Current}

      - type: entities
        title: Limits
        entities:
          - {entity: sensor.garage_charge_voltage_limit_v, name: Charge voltage}
          - {entity: sensor.garage_charge_current_limit_a, name: Charge current}
          - {entity: sensor.garage_charge_current_limit_reason, name: Set by}
          - {entity: sensor.garage_discharge_current_limit_a, name: Discharge current}
          - {entity: sensor.garage_discharge_current_limit_reason, name: Set by}

      - type: entities
        title: Cells
        entities:
          - {entity: sensor.garage_cell_max_v, name: Highest}
          - {entity: sensor.garage_cell_max_number, name: Highest is cell}
          - {entity: sensor.garage_cell_min_v, name: Lowest}
          - {entity: sensor.garage_cell_min_number, name: Lowest is cell}
          - {entity: sensor.garage_cell_spread_v, name: Spread}
          - {entity: sensor.garage_cells_balancing, name: Balancing}

      - type: entities
        title: Capacity
        entities:
          - {entity: sensor.garage_remaining_wh, name: Energy left}
          - {entity: sensor.garage_time_to_empty_s, name: Empty in}
          - {entity: sensor.garage_time_to_full_s, name: Full in}
          - {entity: sensor.garage_soh_pct, name: Health}
          - {entity: sensor.garage_cycles, name: Cycles}

      - type: history-graph
        title: The last day
        hours_to_show: 24
        entities:
          - {entity: sensor.garage_power_w, name: Power}
          - {entity: sensor.garage_soc_pct, name: Charge}
          - {entity: sensor.garage_cell_max_v, name: Highest cell}
          - {entity: sensor.garage_cell_min_v, name: Lowest cell}
          - {entity: sensor.garage_temperature_max_c, name: Warmest}
          - {entity: sensor.garage_temperature_min_c, name: Coldest}

      - type: statistics-graph
        title: Energy by day
        chart_type: bar
        period: day
        days_to_show: 14
        stat_types: [change]
        entities:
          - {entity: sensor.garage_energy_in_wh, name: Charged}
          - {entity: sensor.garage_energy_out_wh, name: Discharged}

      # The buttons exist only with mqtt.allow_commands; without it, remove this card.
      - type: entities
        title: Switch
        entities:
          - {entity: button.garage_connect, name: Connect}
          - {entity: button.garage_disconnect, name: Disconnect}
          - {entity: button.garage_clear_faults, name: Clear faults}
