# Prometheus rules: list this file under rule_files. docs/operations/monitoring.md explains the metrics.
# The thresholds suit the default limits and daily counts.
groups:
  - name: varalloc
    rules:
      - alert: VarallocDatabaseDown
        expr: varalloc_database_up == 0
        for: 1m
      - alert: VarallocDatabaseErrors
        expr: increase(varalloc_database_errors_total[5m]) > 0
        annotations: {summary: Check the database and its disk.}
      - alert: VarallocQueueSlow
        expr: max(varalloc_queue_oldest_seconds) > 300
        annotations: {summary: Add workers.}
      - alert: VarallocTenantWaits
        expr: max by (tenant) (varalloc_tenant_queue_oldest_seconds) > 300
      # 80% of max_queued or max_queued_bytes.
      - alert: VarallocQueueNearlyFull
        expr: max(varalloc_queue_depth) > 8000 or max(varalloc_queue_bytes) > 3.4e9
      # 80% of a max_stored_bytes of 50 GB.
      - alert: VarallocStorageNearlyFull
        expr: max(varalloc_stored_bytes) > 40e9
      - alert: VarallocJobsFail
        expr: sum(increase(varalloc_jobs_total{outcome="failed"}[15m])) > 0
      - alert: VarallocLeasesExpire
        expr: sum(increase(varalloc_expired_leases_total[15m])) > 0
        annotations: {summary: Look for out-of-memory kills.}
      # A status has no series until its first reply, which increase() would miss.
      - alert: VarallocInternalErrors
        expr: >
          increase(varalloc_http_requests_total{status="500"}[5m]) > 0
          or (varalloc_http_requests_total{status="500"} unless varalloc_http_requests_total offset 5m)
      - alert: VarallocRefusesRequests
        expr: sum(rate(varalloc_http_requests_total{status=~"429|503"}[2m])) > 0
        for: 10m
      # A day and a half.
      - alert: VarallocPlanOld
        expr: max by (tenant, campaign) (varalloc_campaign_plan_age_seconds) > 129600
        annotations: {summary: Check that counts still arrive.}
      - alert: VarallocPlansFail
        expr: max by (tenant, campaign) (varalloc_campaign_failures) > 0
        for: 10m
        annotations: {summary: Read the campaign's error.}
      - alert: VarallocChangesUnpublished
        expr: max by (tenant, campaign) (varalloc_campaign_unpublished_changes) > 0
        for: 15m
        annotations: {summary: Check the queue and the workers.}
