# Prometheus alert rules. Under the Prometheus Operator, this file is the `spec` of a PrometheusRule.
# Put the address of your copy of the docs before each runbook_url.
# `inbound:8080` is another app in each workload, so requests are grouped by the labels that usually name one.
groups:
  - name: plimsoll
    rules:
      - alert: PlimsollNoHealthyBackend
        expr: min by (job, upstream) (plimsoll_backends{state="healthy"}) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.job }} has no healthy backend for {{ $labels.upstream }}'
          description: '`plimsoll status` gives the reason for each backend, or why there is none.'
          runbook_url: docs/troubleshooting.md#requests-get-503-with-no-backend

      - alert: PlimsollRequestsFailing
        # A gRPC call that fails is mostly a 200. Statuses that blame the client, as NOT_FOUND does, do not count.
        expr: |
          sum by (job, namespace, app, app_kubernetes_io_name, upstream) (rate(plimsoll_grpc_calls_total{grpc_code=~"UNKNOWN|DEADLINE_EXCEEDED|INTERNAL|UNAVAILABLE|DATA_LOSS"}[5m]))
            / sum by (job, namespace, app, app_kubernetes_io_name, upstream) (rate(plimsoll_grpc_calls_total[5m])) > 0.05
          or
          sum by (job, namespace, app, app_kubernetes_io_name, upstream) (rate(plimsoll_requests_total{code=~"5.."}[5m]))
            / sum by (job, namespace, app, app_kubernetes_io_name, upstream) (rate(plimsoll_requests_total[5m])) > 0.05
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: '{{ $value | humanizePercentage }} of requests from {{ $labels.job }} to {{ $labels.upstream }} get a 5xx, or a gRPC status that blames the server'
          description: plimsoll_request_errors_total counts those that Plimsoll gave; the rest are the backends'. plimsoll_grpc_calls_total has each gRPC status.
          runbook_url: docs/troubleshooting.md#requests-get-502-or-504

      - alert: PlimsollRequestsShed
        expr: sum by (job, namespace, app, app_kubernetes_io_name, upstream) (rate(plimsoll_request_errors_total{error="connection_limit_reached"}[2m])) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.job }} turns away requests to {{ $labels.upstream }} for lack of room'
          description: The log line "request failed" names the limit that is reached.
          runbook_url: docs/troubleshooting.md#requests-are-turned-away-for-lack-of-room

      - alert: PlimsollBackendsTroubled
        expr: max by (job, upstream) (plimsoll_backends_troubled) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.job }} finds {{ $value }} of the backends of {{ $labels.upstream }} in trouble'
          description: They fail checks, polls or requests, or leave requests waiting. `plimsoll status` lists them first.
          runbook_url: docs/troubleshooting.md#a-backend-gets-little-or-no-traffic

      - alert: PlimsollDiscoveryFailing
        expr: max by (job, upstream) (plimsoll_discovery_failing) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.job }} cannot follow the backends of {{ $labels.upstream }}'
          description: The last known set stays in use. `plimsoll status` says what is wrong, such as a missing permission.
          runbook_url: docs/troubleshooting.md#pods-are-not-discovered

      - alert: PlimsollNotReady
        expr: plimsoll_ready == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} of {{ $labels.job }} is not ready'
          description: plimsoll_check_passing names the check, and /readyz says why it fails.
          runbook_url: docs/troubleshooting.md#the-pod-is-not-ready

      - alert: PlimsollConfigRefused
        expr: min by (job) (plimsoll_config_valid) == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.job }} has refused its configuration file'
          description: The last good one stays in use, but a new pod would not start. `plimsoll status` lists the mistakes.
          runbook_url: docs/troubleshooting.md#a-change-has-no-effect

      - alert: PlimsollRestartNeeded
        expr: max by (job) (plimsoll_config_needs_restart) == 1
        for: 1h
        labels: { severity: info }
        annotations:
          summary: '{{ $labels.job }} has changed settings that wait for a restart'
          description: '`plimsoll status` names them.'
          runbook_url: docs/troubleshooting.md#a-change-has-no-effect

      - alert: PlimsollIdentityExpiring
        # Issuers renew with a third of the time left, or more.
        expr: plimsoll_identity_expiry_seconds < 0.2 * plimsoll_identity_lifetime_seconds and plimsoll_identity_expiry_seconds < 30 * 86400
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: 'The {{ $labels.of }} of {{ $labels.instance }} of {{ $labels.job }} expires in {{ $value | humanizeDuration }}'
          description: Its issuer has not renewed it. Once it has expired, no mutual TLS connection can be made.
          runbook_url: docs/troubleshooting.md#mutual-tls-fails

      - alert: PlimsollIdentityUnusable
        expr: plimsoll_identity_valid == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} of {{ $labels.job }} cannot use the files of its identity'
          description: They are missing, half-written or expired. `plimsoll status` says which.
          runbook_url: docs/troubleshooting.md#mutual-tls-fails

      - alert: PlimsollStarved
        expr: plimsoll_event_loop_delay_seconds > 0.1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} of {{ $labels.job }} gets to its work {{ $value | humanizeDuration }} late'
          description: Each request through it waits that long. It is at its CPU limit, or its node is short of CPU.
          runbook_url: docs/troubleshooting.md#the-sidecar-is-slow

      - alert: PlimsollMemoryShort
        expr: max_over_time(plimsoll_memory_pressure[1m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} of {{ $labels.job }} is short of memory'
          description: It has given up its cache and its copies for retries. At a pressure of 3 it refuses new requests.
          runbook_url: docs/troubleshooting.md#the-sidecar-is-short-of-memory

      - alert: PlimsollLogLinesDropped
        expr: rate(plimsoll_log_lines_dropped_total[5m]) > 0
        for: 10m
        labels: { severity: info }
        annotations:
          summary: '{{ $labels.instance }} of {{ $labels.job }} drops log lines'
          description: Whatever reads its standard output does not keep up. Requests are not held back.
          runbook_url: docs/troubleshooting.md#log-lines-are-missing
