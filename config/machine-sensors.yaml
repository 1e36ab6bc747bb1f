# Machine sensors through Telegraf:
#
#   [[outputs.kafka]]
#     brokers = ["localhost:9092"]
#     topic = "telegraf"
#     data_format = "influx"
#
# This line holds three streams, of which the first is pump/bearing_temp{machine="pump-7"}:
#
#   pump,machine=pump-7 bearing_temp=61.2,vibration_rms=2.1,cycles_total=88211i 1766000000000000000
#
# Their labels are the tags, `measurement` and `field`.

kafka:
  group: streamcp-machines
  alerts_topic: machine-alerts

inputs:
  - topic: telegraf
    format: influx # `telegraf` for data_format = "json"
    repartition: true # not needed if Telegraf keys its messages, as with routing_tag = "machine"

defaults:
  watch: all
  severity: info
  min_relative_change: 0.05

rules:
  - name: set by operators
    match:
      labels: {field: ["*setpoint*", "*_mode", "*_state"]}
    ignore: true

  - name: Telegraf's own statistics
    match: "internal_*"
    ignore: true

  - name: bearing temperature # °C
    match:
      labels: {field: "bearing_temp*"}
    direction: up
    min_relative_change: 0
    min_change: 2
    warning_change: 5
    critical_change: 15
    labels: {team: maintenance}

  - name: vibration # mm/s
    match:
      labels: {field: "vibration*"}
    direction: up
    min_relative_change: 0.25
    min_duration: 10 # a knock is not wear
    severity: warning
    critical_change: 3
    labels: {team: maintenance}

  - name: throughput
    match:
      labels: {field: "*_total"}
    transform: rate
    direction: down
    min_relative_change: 0.1
    severity: warning
    labels: {team: production}

delivery:
  alertmanagers:
    on-call:
      urls: [http://localhost:9093]
      send: problems
