# node_exporter's metrics, read from Prometheus. Try it on the last three weeks, with no Kafka:
#
#   streamcp detect -c config/node-exporter.yaml --prometheus --problems --report servers.html
#
# A stream is a series under its query's name, such as memory{instance="web-1:9100",job="node"}.

kafka:
  group: streamcp-nodes
  alerts_topic: server-alerts

prometheus:
  url: http://localhost:9090
  queries:
    up: up{job=~".*node.*"}
    cpu: 100 - 100 * avg without (cpu, mode) (rate(node_cpu_seconds_total{mode="idle"}[5m]))
    load: node_load1 / count without (cpu, mode) (node_cpu_seconds_total{mode="idle"})
    memory: 100 - 100 * node_memory_MemAvailable_bytes / node_memory_MemTotal_bytes
    disk: >-
      100 - 100 * node_filesystem_avail_bytes / (node_filesystem_size_bytes > 0)
      unless node_filesystem_readonly{fstype=~"squashfs|erofs|iso9660"}
    received: sum without (device) (rate(node_network_receive_bytes_total{device!~"lo|veth.*"}[5m]))
    sent: sum without (device) (rate(node_network_transmit_bytes_total{device!~"lo|veth.*"}[5m]))

defaults:
  breach_after: 5m

rules:
  - name: target down
    match: "up{*"
    watch: []
    critical_below: 1
    breach_after: 2m

  - name: CPU # per cent busy
    match: "cpu{*"
    direction: up
    min_change: 20

  - name: load # for each core
    match: "load{*"
    direction: up
    min_change: 1

  - name: memory # per cent used
    match: "memory{*"
    direction: up
    min_change: 15
    warning_above: 90
    critical_above: 97

  - name: disk space # per cent used
    extends: memory
    match: "disk{*"

  - name: network traffic # bytes a second
    match: ["received{*", "sent{*"]
    min_change: 1e5
    min_relative_change: 0.5
    severity: info

limits:
  idle_timeout: 1d # servers come and go

delivery:
  alertmanagers:
    on-call:
      urls: [http://localhost:9093]
      send: problems
      budget: 10 # pages a day, critical ones aside
