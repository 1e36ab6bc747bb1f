# Routes for streamcp's alerts. Add your pager or chat to the receivers at the end.
route:
  receiver: service
  group_by: [alertname, job]
  routes:
    - receiver: changes
      matchers: ['alertname="StreamcpChange"']
      # A group is notified in full whenever it gains an alert. With a group per change, no
      # change is paged a second time along with the next.
      group_by: [change_id]
      group_wait: 1s
      group_interval: 1m
      repeat_interval: 24h  # longer than `hold`, so never

receivers:
  - name: service
  # Set `send_resolved: false` here: an alert that ends does not mean that the level went back.
  - name: changes
