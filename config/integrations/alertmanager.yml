# Alertmanager: the rules in prometheus-rules.yml, sent to two webhooks. Put in your own receivers.

route:
  receiver: planners
  group_by: [alertname, fleet]
  repeat_interval: 24h
  routes:
    - matchers: [severity="critical"]
      receiver: on-call
      repeat_interval: 4h

receivers:
  - name: planners
    webhook_configs:
      - url: http://127.0.0.1:5001/planners
  - name: on-call
    webhook_configs:
      - url: http://127.0.0.1:5001/on-call

# While the engine is down, its other warnings say nothing more.
inhibit_rules:
  - source_matchers: [alertname="StreamerDown"]
    target_matchers: [severity="warning"]
    equal: [instance]
