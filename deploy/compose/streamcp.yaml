kafka:
  bootstrap_servers: kafka:19092

defaults:
  watch: all

http:
  console: true
  actions: true
  token: streamcp-compose-demo  # public, so the port is published on loopback only
  external_url: http://localhost:9464

metrics:
  streams: ["*"]  # simulated names identify nobody

delivery:
  alertmanagers:
    alertmanager:
      urls: [http://alertmanager:9093]
      send: problems
