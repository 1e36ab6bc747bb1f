# A starting point: `streamcp run -c config/streamcp.yaml`.
#
# Every key is optional, and those not commented out show their defaults,
# but for `watch` and the receiver.
# Variables such as STREAMCP_KAFKA__GROUP override this file, and flags override both.
# docs/configuration.md lists every key. SIGHUP reloads `defaults`, `rules` and `limits`.

kafka:
  bootstrap_servers: localhost:9092
  group: streamcp # workers with the same group share the partitions
  alerts_topic: alerts
  start_from: earliest # for a new group; `latest` skips what the topic already holds
  # tls:
  #   ca_file: /etc/streamcp/ca.pem
  # sasl:
  #   mechanism: SCRAM-SHA-512
  #   username: streamcp
  #   password_file: /run/secrets/kafka-password

# Where readings come from. Key messages by stream, so that each stays on one partition.
inputs:
  - topic: readings
    format: native # {"stream": "pump-7/temp", "timestamp": 1766000000.5, "value": 71.3}
  # - pattern: telegraf-.*
  #   format: influx
  #   repartition: true # for a producer that sends no key
  # - topic: devices
  #   format: json
  #   paths: {stream: device.id, time: ts, values: [temperature, humidity]}

# Detector settings for every stream. They need no tuning to start with.
defaults:
  watch: all # level, noise, stuck and silence; only `level` when unset
  window: 256 # readings kept per stream
  false_alarm_interval: 1e6 # mean readings between false alerts
  min_change: 0 # ignore smaller changes, in the sensor's units
  direction: both # or `up`, `down`
  severity: warning

# A stream gets the first rule that matches it. A rule takes any key of `defaults`.
rules:
  # - match: "test-rig/*"
  #   ignore: true
  # - name: bearings
  #   match: {stream: "*/bearing_temp", labels: {site: oslo}}
  #   direction: up
  #   min_change: 2
  #   critical_change: 10
  #   labels: {team: maintenance}

limits:
  max_streams: 200000 # per worker; new streams beyond it are refused
  idle_timeout: 7d # a stream that is silent for this long is forgotten

# /metrics, /healthz and /readyz.
http:
  host: 127.0.0.1 # 0.0.0.0 in a container
  port: 9464
  console: false # a page that shows each stream's readings and changes

metrics:
  streams: [] # patterns of the streams that get series of their own

# Events and problems always go to Kafka. These receivers are told as well.
delivery:
  alertmanagers:
    main:
      urls: [http://localhost:9093]
      send: problems
      # budget: 10 # pages a day, critical ones aside
  # webhooks:
  #   chat:
  #     url_file: /run/secrets/chat-url
  #     body: text
  #     send: problems
  #     match: {severity: critical}
