# For `promtool test rules`.
rule_files: [../../conf/integrations/prometheus-alerts.yaml]
tests:
  - name: a healthy pack and a short outage raise nothing
    interval: 1m
    input_series:
      - {series: 'up{job="bmsd"}', values: 1 0 1x70}
      - {series: bmsd_up, values: 1 0 1x70}
      - {series: bmsd_string_valid, values: 0 1x70}
      - {series: bmsd_soc_ratio, values: 0.5x70}
      - {series: bmsd_string_soh_ratio, values: 0.95x70}
      - {series: bmsd_simulated, values: 0x70}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[70m])', eval_time: 70m, exp_samples: []}

  - name: each kind of trouble raises its own alert
    interval: 1m
    input_series:
      - {series: 'up{job="bmsd", instance="a"}', values: 0x70}
      - {series: 'bmsd_up{instance="b"}', values: 0x70}
      - {series: 'bmsd_string_valid{pack="c"}', values: 0x70}
      - {series: 'bmsd_fault{pack="d", code="cell_overvoltage", level="trip", latched="false", cell="3"}', values: 1x70}
      - {series: 'bmsd_fault{pack="e", code="emergency_stop", level="trip", latched="true"}', values: 1x70}
      - {series: 'bmsd_soc_ratio{pack="f"}', values: 0.05x70}
      - {series: 'bmsd_string_soh_ratio{pack="g"}', values: 0.7x70}
      - {series: 'bmsd_simulated{pack="h"}', values: 1x70}
    promql_expr_test:
      - expr: count by (alertname, instance, pack) (ALERTS{alertstate="firing"})
        eval_time: 70m
        exp_samples:
          - {labels: '{alertname="BatteryUnreachable", instance="a"}', value: 1}
          - {labels: '{alertname="BatteryDaemonDown", instance="b"}', value: 1}
          - {labels: '{alertname="BatteryReadingsLost", pack="c"}', value: 1}
          - {labels: '{alertname="BatteryTripped", pack="d"}', value: 1}
          - {labels: '{alertname="BatteryLatched", pack="e"}', value: 1}
          - {labels: '{alertname="BatteryLow", pack="f"}', value: 1}
          - {labels: '{alertname="BatteryWorn", pack="g"}', value: 1}
          - {labels: '{alertname="BatterySimulated", pack="h"}', value: 1}

  - name: a warning that moves to another cell still counts as lasting
    interval: 1m
    input_series:
      - {series: 'bmsd_fault{pack="shed", code="cell_spread", level="warning", cell="1"}', values: 1x5 stale}
      - {series: 'bmsd_fault{pack="shed", code="cell_spread", level="warning", cell="2"}', values: _x6 1x6}
    alert_rule_test:
      - {alertname: BatteryWarning, eval_time: 9m, exp_alerts: []}
      - alertname: BatteryWarning
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, pack: shed, code: cell_spread, level: warning}
            exp_annotations: {summary: shed keeps warning of cell_spread}
