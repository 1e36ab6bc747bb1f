# Keep the brokers, the group and the topic in step with autoscaling.yaml.
kafka:
  bootstrap_servers: kafka.default.svc:9092
  group: streamcp

inputs:
  - topic: readings

defaults:
  watch: all

delivery:
  alertmanagers:
    on-call:
      # The first member of the Prometheus Operator's Alertmanager `main`. List every member.
      urls: [http://alertmanager-main-0.alertmanager-operated.monitoring.svc:9093]
      send: problems
