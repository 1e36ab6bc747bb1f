# kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - workers.yaml
  # - autoscaling.yaml  # needs KEDA; without it, use `kubectl scale`
images:
  - name: streamcp
    newName: registry.example.com/streamcp
    newTag: 0.2.0
# The ConfigMap's name carries a hash of the file, so an edit restarts the workers.
configMapGenerator:
  - name: streamcp
    files: [streamcp.yaml]
