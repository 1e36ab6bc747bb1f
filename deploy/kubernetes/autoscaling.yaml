apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: streamcp
spec:
  scaleTargetRef:
    name: streamcp
  # Lag is near zero whenever the workers keep up, so it does not tell how few would do.
  # Set the minimum to what the usual load needs. KEDA stops at one worker per partition.
  minReplicaCount: 2
  maxReplicaCount: 16
  advanced:
    horizontalPodAutoscalerConfig:
      behavior:
        # Every move of a partition costs a restore, which itself adds lag for a moment.
        scaleUp:
          stabilizationWindowSeconds: 120
        scaleDown:
          stabilizationWindowSeconds: 900
          policies:
            - {type: Pods, value: 1, periodSeconds: 300}
  triggers:
    - type: kafka
      metadata:
        bootstrapServers: kafka.default.svc:9092
        consumerGroup: streamcp
        topic: readings
        lagThreshold: "100000"
        offsetResetPolicy: earliest
