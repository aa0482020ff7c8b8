# Prometheus: scrape Streamer, apply its rules, and pass alerts to Alertmanager.

global:
  scrape_interval: 30s
  evaluation_interval: 30s

scrape_configs:
  - job_name: streamer
    static_configs:
      - targets: ["127.0.0.1:8780"]
    # Where the dashboard has a token:
    # authorization:
    #   credentials_file: /etc/prometheus/streamer.token

rule_files:
  - prometheus-rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]
