# Routes for streamcp's alerts. Add your chat or mail to the receivers at the end, or route problems
# to `pagerduty` or `opsgenie`.
templates: [streamcp.tmpl]

route:
  receiver: service
  group_by: [alertname, job]
  routes:
    - receiver: changes
      matchers: ['alertname="StreamcpChange"']
      # Changes that come together share an incident_id. An unrelated one gets another, so it
      # neither waits for group_interval nor pages the earlier ones again.
      group_by: [incident_id]
      group_wait: 5s
      group_interval: 2m
      repeat_interval: 24h  # longer than `hold`, so never
      routes:
        - {receiver: digest, matchers: ['severity="info"']}
    - receiver: problems
      matchers: ['alertname="StreamcpProblem"']
      # A pager rings once for each group. Under a receiver's `group_by`, one incident can have
      # several severities, and a worsening has a new wave_id.
      group_by: [incident_id, severity, wave_id]
      group_wait: 5s
      group_interval: 2m
      repeat_interval: 24h
      routes:
        # One that joins an incident waits no longer than it would have alone.
        - matchers: ['severity="critical"']
          group_interval: 5s
        - {receiver: digest, matchers: ['severity="info"']}
    - receiver: digest
      matchers: ['alertname="StreamcpDigest"']
      group_by: [since]
      repeat_interval: 24h
    - receiver: heartbeat
      matchers: ['alertname="StreamcpAlive"']
      group_wait: 0s
      group_interval: 1m
      repeat_interval: 1m

inhibit_rules:
  # The rule from Alertmanager's sample file, made safe. All streams share an alertname, so without
  # the last matcher a critical alert on one would mute the warnings of every other.
  - source_matchers: ['severity="critical"']
    equal: [alertname, job, instance]
    target_matchers: ['severity="warning"', 'alertname!~"Streamcp(Change|Problem)"']

receivers:
  - name: service
  # Keep `send_resolved` false here: an alert that ends does not mean that the level went back.
  - name: changes
    # slack_configs:
    #   - api_url_file: /run/secrets/slack-url
    # email_configs:
    #   - to: on-call@example.com
    #     html: '{{ template "streamcp.html" . }}'
    # pagerduty_configs:
    #   - routing_key_file: /run/secrets/pagerduty-key
    #     description: '{{ template "streamcp.title" . }}'
    #     severity: '{{ .CommonLabels.severity }}'
    #     send_resolved: false
  - name: problems
    # slack_configs:
    #   - api_url_file: /run/secrets/slack-url
    #     send_resolved: true
    # email_configs:
    #   - to: on-call@example.com
    #     html: '{{ template "streamcp.html" . }}'
    #     send_resolved: true
  # What is only `info`, and once a day what a budget held back. It should wake nobody.
  - name: digest
    # slack_configs:
    #   - api_url_file: /run/secrets/slack-url
  - name: pagerduty
    pagerduty_configs:
      - routing_key_file: /run/secrets/pagerduty-key
        description: '{{ template "streamcp.title" . }}'
        severity: '{{ .CommonLabels.severity }}'
        client: streamcp
        client_url: '{{ template "streamcp.link" . }}'
        # The defaults list every alert, which for a large incident is more than PagerDuty takes.
        details: {firing: '{{ template "streamcp.problems" . }}', resolved: ''}
  - name: opsgenie
    opsgenie_configs:
      - api_key_file: /run/secrets/opsgenie-key
        message: '{{ template "streamcp.title" . }}'
        description: '{{ template "streamcp.problems" . }}{{ template "streamcp.link" . }}'
        priority: '{{ template "streamcp.priority" . }}'
        source: streamcp
        update_alerts: true
  # A service elsewhere that pages when it has heard nothing for 10 minutes.
  - name: heartbeat
    # webhook_configs:
    #   - url: https://heartbeats.example.com/streamcp
    #     send_resolved: false
