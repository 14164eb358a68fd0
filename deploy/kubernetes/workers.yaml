# The Secret `thetatune-worker` holds a worker token. The autoscaler sets the number of replicas.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: thetatune-worker
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: thetatune-worker}
  template:
    metadata:
      labels: {app.kubernetes.io/name: thetatune-worker}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30 # time to report finished pairs and release the rest
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: thetatune-worker
          # For your own engine, add --allow-repository=URL or --allow-downloads.
          args: [worker, --no-save, --wait, --engine=sample=thetatune-sample-engine, --engine=toga2=toga2]
          env:
            - name: THETATUNE_SERVER
              value: http://thetatune-server:8000
            - name: THETATUNE_TOKEN
              valueFrom:
                secretKeyRef: {name: thetatune-worker, key: token}
          # The worker plays as many games at once as the limits allow.
          # Requests equal the limits, so that other pods can't take CPU time from timed games.
          resources:
            requests: {cpu: "4", memory: 2Gi}
            limits: {cpu: "4", memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: home, mountPath: /var/lib/thetatune}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: home, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
---
# A busy worker uses all its cores, and an idle one uses none. So the pool grows until some workers are idle,
# and shrinks to one worker when the runs end.
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: thetatune-worker
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: thetatune-worker}
  minReplicas: 1
  maxReplicas: 50
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 70}
  behavior:
    scaleDown: {stabilizationWindowSeconds: 300}
