# Servers through Telegraf, as telegraf.conf beside this file sends them.
#
# A stream is a field of a measurement, with its tags: mem/available_percent{host="web-1"}.

kafka:
  group: streamcp-telegraf
  alerts_topic: server-alerts

inputs:
  - topic: telegraf-servers
    format: influx

defaults:
  min_duration: 12 # two minutes at a reading every 10 s
  breach_after: 2m
  false_alarm_interval: 1e8 # a large fleet sends a million readings in minutes

rules:
  - name: CPU
    match: "cpu/usage_active{*"
    direction: up
    min_change: 20

  - name: available memory
    match: "mem/available_percent{*"
    direction: down
    min_change: 15
    warning_below: 10
    critical_below: 3

  - name: disk space
    match: "disk/used_percent{*"
    direction: up
    min_change: 10
    warning_above: 90
    critical_above: 97

  - name: network traffic
    match: ["net/bytes_recv{*", "net/bytes_sent{*"]
    transform: rate
    min_change: 1e5 # bytes a second
    min_relative_change: 0.5
    severity: info

  - name: server down # one stream of each is enough to tell
    match: "system/uptime{*"
    watch: []
    silent_after: 5m
    severity: critical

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
