# node_exporter metrics, from Prometheus remote write through prometheus-kafka-adapter.
#
# A stream is named as in PromQL: node_load1{instance="web-1:9100",job="node"}.

kafka:
  group: streamcp-servers
  alerts_topic: server-alerts

inputs:
  - topic: metrics
    format: prometheus
    repartition: true # the adapter sends no key

defaults:
  watch: all
  min_duration: 8 # two minutes at a scrape every 15 s
  false_alarm_interval: 1e8 # a large fleet sends a million readings in minutes
  severity: info

rules:
  - name: staging
    match:
      labels: {env: [dev, staging]}
    ignore: true

  - name: target down
    match: "up{*"
    watch: [silence]
    critical_below: 1
    breach_after: 2m

  - name: small by design
    match:
      labels: {mountpoint: "/boot*"}
    ignore: true

  - name: free disk space # bytes
    match:
      stream: "node_filesystem_avail_bytes{*"
      labels: {fstype: [ext4, xfs, btrfs, zfs]}
    watch: [level]
    direction: down
    min_relative_change: 0.25
    warning_below: 2e9
    critical_below: 5e8

  - name: CPU # the rate is the busy share of one core
    match:
      stream: "node_cpu_seconds_total{*"
      labels: {mode: [user, system, iowait]}
    transform: rate
    direction: up
    min_change: 0.2
    warning_change: 0.5

  - name: available memory
    match: "node_memory_MemAvailable_bytes{*"
    direction: down
    min_relative_change: 0.2
    severity: warning
    warning_below: 2.5e8
    critical_below: 1e8
    breach_after: 2m

  - name: network traffic
    match:
      stream: ["node_network_receive_bytes_total{*", "node_network_transmit_bytes_total{*"]
      labels: {device: ["en*", "eth*"]}
    transform: rate
    min_change: 1e5 # bytes a second
    min_relative_change: 0.5
    labels: {team: network}

  - name: load
    match: "node_load1{*"
    direction: up
    min_change: 2
    warning_change: 4
    critical_change: 16

  - name: everything else
    match: "*"
    ignore: true

limits:
  idle_timeout: 6h # servers come and go

delivery:
  alertmanagers:
    on-call:
      urls: [http://localhost:9093]
      send: problems
      budget: 10 # pages a day, critical ones aside
