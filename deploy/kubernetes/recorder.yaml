# Its place in the topic is kept in the database. Two at once, as in an upgrade, do no harm.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: stream-agg-recorder
spec:
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: stream-agg-recorder}
  template:
    metadata:
      labels: {app.kubernetes.io/name: stream-agg-recorder}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9465"
    spec:
      containers:
        - name: stream-agg
          image: stream-agg
          args: [record, --http, "0.0.0.0:9465"]
          env:
            - name: STREAM_AGG_TO
              valueFrom:
                secretKeyRef: {name: stream-agg-history, key: url}
          ports:
            - {name: metrics, containerPort: 9465}
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            initialDelaySeconds: 30
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 1Gi}
