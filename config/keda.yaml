# Scales the Deployment of kubernetes.yaml on its queue. It needs KEDA 2.12 or later, and a Prometheus that scrapes the
# pods. Set `serverAddress`, and take `replicas` out of the Deployment so that applying it does not reset the count.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: varalloc
spec:
  scaleTargetRef:
    name: varalloc
  # Never 0: the replicas themselves accept the jobs and report the queue.
  minReplicaCount: 2
  # At up to 11 connections each, this leaves room for a rollout under PostgreSQL's default limit of 100.
  maxReplicaCount: 6
  advanced:
    horizontalPodAutoscalerConfig:
      behavior:
        # A burst of tiny jobs is over before a new pod could help.
        scaleUp:
          stabilizationWindowSeconds: 60
        # A pod that is removed hands its running jobs back, so remove them seldom and singly.
        scaleDown:
          stabilizationWindowSeconds: 600
          policies:
            - { type: Pods, value: 1, periodSeconds: 120 }
  triggers:
    - type: prometheus
      metricType: AverageValue
      metadata:
        serverAddress: http://prometheus.monitoring.svc:9090
        # Every replica reports the whole database's figures, hence `max`. One that has lost the database repeats its
        # last figures, so it is left out. If this Prometheus scrapes other installations too, select by label.
        query: max((varalloc_queue_depth + varalloc_jobs_running) and (varalloc_database_up == 1))
        # Jobs for each replica. Keep it equal to VARALLOC_WORKERS.
        threshold: "2"
        # No figure is an error, which keeps the count as it is. By default it would pass for an empty queue.
        ignoreNullValues: "false"
