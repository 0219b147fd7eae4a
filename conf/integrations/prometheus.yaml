# Scrapes `bmsctl web` on each pack's computer, which must listen on an address that Prometheus can reach.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - prometheus-alerts.yaml

scrape_configs:
  # The alert rules look for this name.
  - job_name: bmsd
    static_configs:
      - targets:
          - garage.example:8480
          - shed.example:8480
