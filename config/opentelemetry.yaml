# Services' metrics, from the OpenTelemetry Collector's Kafka exporter.
#
# A stream is named by its metric and the attributes in `name_by`, so it outlasts a deploy:
# http.server.request.duration{"http.route"="/api/cart","service.name"="shop"}.

kafka:
  group: streamcp-services
  alerts_topic: service-alerts

inputs:
  - topic: otlp_metrics
    format: otlp
    name_by:
      - service.name
      - service.namespace
      - deployment.environment*
      - http.route
      - http.target # the route, in the older conventions that Python sends by default
      - rpc.service
      - rpc.method
      - error.type
    repartition: true # a service's replicas write to different partitions

rules:
  - name: latency # the mean over all replicas' requests
    match:
      labels:
        metric:
          - http.server.request.duration
          - http.server.duration
          - rpc.server.call.duration
          - rpc.server.duration
    direction: up
    min_relative_change: 0.25

  - name: requests in flight # the sum over all replicas
    match:
      labels: {metric: http.server.active_requests}
    min_change: 5
    min_relative_change: 0.5
    severity: info

  - name: everything else
    match: "*"
    ignore: true

delivery:
  alertmanagers:
    on-call:
      urls: [http://localhost:9093]
      send: problems
      budget: 10 # pages a day, critical ones aside
