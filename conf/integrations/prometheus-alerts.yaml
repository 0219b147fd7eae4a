# Alerts for people. They protect nothing: bmsd has opened the switch long before one fires.
# Limits of voltage, current and temperature belong in each pack's configuration, and arrive here as faults.
groups:
  - name: bmsd
    rules:
      - alert: BatteryUnreachable
        expr: up{job="bmsd"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer, so the state of its pack is unknown"

      - alert: BatteryDaemonDown
        expr: bmsd_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "bmsd on {{ $labels.instance }} is not running, or hangs"

      - alert: BatteryReadingsLost
        expr: bmsd_string_valid == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pack }}: string {{ $labels.string }} has cells without a fresh reading"

      - alert: BatteryTripped
        expr: max without (module, cell, sensor) (bmsd_fault{level="trip", latched="false"})
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pack }} has tripped on {{ $labels.code }}"

      - alert: BatteryLatched
        expr: max without (module, cell, sensor) (bmsd_fault{latched="true"})
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pack }} has latched {{ $labels.code }}, and needs a person to clear it"

      # Without the cell's number, so that a warning which moves from cell to cell still counts as lasting.
      - alert: BatteryWarning
        expr: max without (module, cell, sensor) (bmsd_fault{level="warning"})
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pack }} keeps warning of {{ $labels.code }}"

      - alert: BatteryLow
        expr: bmsd_soc_ratio < 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pack }} is down to {{ $value | humanizePercentage }}"

      - alert: BatteryWorn
        expr: bmsd_string_soh_ratio < 0.8
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.pack }}: string {{ $labels.string }} holds {{ $value | humanizePercentage }} of its capacity"

      - alert: BatterySimulated
        expr: bmsd_simulated == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pack }} is simulated: no real battery is being watched"
