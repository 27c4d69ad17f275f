# What all the pods share. kustomization.yaml patches it into each.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: any
spec:
  template:
    spec:
      automountServiceAccountToken: false
      # Service links would add STREAM_AGG_* variables of their own.
      enableServiceLinks: false
      containers:
        - name: stream-agg
          envFrom:
            - configMapRef: {name: stream-agg-settings}
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
          volumeMounts:
            - {name: config, mountPath: /etc/stream-agg/config, readOnly: true}
            - {name: kafka, mountPath: /etc/stream-agg/kafka, readOnly: true}
      volumes:
        - name: config
          configMap: {name: stream-agg-config}
        - name: kafka
          secret: {secretName: stream-agg-kafka, optional: true}
