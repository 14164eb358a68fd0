# The replicas keep no state and need no sticky sessions.
# The Secret `thetatune-server` holds the PostgreSQL URL and the admin token, and may hold addresses for notices.
# The ConfigMap `thetatune-server` holds the public URL and the addresses of the Ingress.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: thetatune-server
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: thetatune-server}
  template:
    metadata:
      labels: {app.kubernetes.io/name: thetatune-server}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8000"}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: server
          image: thetatune-server
          args: [serve, --host, 0.0.0.0, --port, "8000", --json-logs]
          env:
            - name: THETATUNE_DATABASE
              valueFrom:
                secretKeyRef: {name: thetatune-server, key: database}
            - name: THETATUNE_ADMIN_TOKEN
              valueFrom:
                secretKeyRef: {name: thetatune-server, key: admin-token}
            - name: THETATUNE_NOTIFY
              valueFrom:
                secretKeyRef: {name: thetatune-server, key: notify, optional: true}
            - name: THETATUNE_PUBLIC_URL
              valueFrom:
                configMapKeyRef: {name: thetatune-server, key: public-url, optional: true}
            - name: FORWARDED_ALLOW_IPS
              valueFrom:
                configMapKeyRef: {name: thetatune-server, key: forwarded-allow-ips, optional: true}
          ports:
            - {name: http, containerPort: 8000}
          startupProbe: # a migration may take minutes
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 300
          livenessProbe: # not /readyz, since restarting the server can't mend a database outage
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 384Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp} # holds uploads until they are stored in the database
      volumes:
        - {name: tmp, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: thetatune-server
spec:
  selector: {app.kubernetes.io/name: thetatune-server}
  ports:
    - {name: http, port: 8000, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: thetatune-server
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: thetatune-server}
