# Set the image and the brokers below, then:
#
#   kubectl create secret generic stream-agg-map --from-literal=token="$(openssl rand -hex 16)"
#   kubectl create secret generic stream-agg-history --from-file=url=postgresql-url.txt
#   kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - worker.yaml
  - map.yaml
  - recorder.yaml # leave it out, and its secret, to keep no history

patches:
  - path: pod.yaml
    target: {kind: Deployment}

images:
  - name: stream-agg
    newName: registry.example/stream-agg
    newTag: your-tag

# A change to either gives it a new name, which rolls the pods.
configMapGenerator:
  - name: stream-agg-settings
    literals:
      - STREAM_AGG_KAFKA=kafka:9092
      - STREAM_AGG_PREFIX=stream-agg
      # On a secured cluster, put `password` and `ca.pem` in a secret called stream-agg-kafka:
      # - STREAM_AGG_TLS_CA=/etc/stream-agg/kafka/ca.pem
      # - STREAM_AGG_SASL=SCRAM-SHA-512
      # - STREAM_AGG_SASL_USER=stream-agg
      # - STREAM_AGG_SASL_PASSWORD_FILE=/etc/stream-agg/kafka/password
  - name: stream-agg-config
    files:
      - config.toml
