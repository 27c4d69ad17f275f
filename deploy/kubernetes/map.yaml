# The map speaks plain HTTP. Put TLS in front of it before it leaves the cluster.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: stream-agg-map
spec:
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: stream-agg-map}
  template:
    metadata:
      labels: {app.kubernetes.io/name: stream-agg-map}
    spec:
      containers:
        - name: stream-agg
          image: stream-agg
          args: [view, --config, /etc/stream-agg/config/config.toml, --http, "0.0.0.0:8080"]
          env:
            - name: STREAM_AGG_TOKEN
              valueFrom:
                secretKeyRef: {name: stream-agg-map, key: token}
            - name: STREAM_AGG_HISTORY
              valueFrom:
                secretKeyRef: {name: stream-agg-history, key: url, optional: true}
          ports:
            - {name: http, containerPort: 8080}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            initialDelaySeconds: 30
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 250m, memory: 512Mi} # with 256 MB of history
            limits: {memory: 1Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: stream-agg-map
spec:
  selector: {app.kubernetes.io/name: stream-agg-map}
  ports:
    - {name: http, port: 80, targetPort: http}
