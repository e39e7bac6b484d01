# Two replicas on your PostgreSQL. Set `image` to where you pushed it, and create the secret first:
#   kubectl create secret generic varalloc \
#     --from-literal=VARALLOC_DATABASE='postgres://USER:PASSWORD@HOST/varalloc?sslmode=verify-full' \
#     --from-literal=VARALLOC_API_KEYS='team:KEY'
apiVersion: apps/v1
kind: Deployment
metadata:
  name: varalloc
spec:
  replicas: 2
  selector:
    matchLabels: { app: varalloc }
  template:
    metadata:
      labels: { app: varalloc }
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8080"
    spec:
      # The pause before SIGTERM, the service's own grace of 20 s, and a margin.
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: varalloc
          image: varalloc:0.4.0
          env:
            # The memory below, and the threshold in keda.yaml, follow from this number.
            - { name: VARALLOC_WORKERS, value: "2" }
          envFrom:
            - secretRef: { name: varalloc }
          ports:
            - { name: http, containerPort: 8080 }
          # 2 GiB for each worker's largest job, 2 GiB for one large evaluation, and 640 MiB for uploads and replies.
          # Requests equal limits, so that the node has the memory when a large job comes.
          resources:
            requests: { cpu: "2", memory: 7Gi }
            limits: { cpu: "2", memory: 7Gi }
          lifecycle:
            # Lets the Service varalloc drop this pod before it stops listening. The image must hold `sleep`.
            preStop:
              exec: { command: [sleep, "5"] }
          # /healthz answers during a migration too, so this need not allow for one.
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 30
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 3
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 5
            timeoutSeconds: 3
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
---
# For everything but polls of shares. It leads only to pods that can store a job.
apiVersion: v1
kind: Service
metadata:
  name: varalloc
spec:
  selector: { app: varalloc }
  ports:
    - { name: http, port: 80, targetPort: http }
---
# For ad servers that poll GET /v1/campaigns/NAME/shares. While the database is away every pod is unready, but still
# serves the shares in its memory, so this Service keeps unready pods. That includes pods that are starting or stopping,
# so an ad server must keep its last shares when a poll fails.
apiVersion: v1
kind: Service
metadata:
  name: varalloc-shares
spec:
  selector: { app: varalloc }
  publishNotReadyAddresses: true
  ports:
    - { name: http, port: 80, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: varalloc
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: varalloc }
