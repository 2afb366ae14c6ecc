# Prometheus alert rules. Under the Prometheus Operator, this file is the `spec` of a PrometheusRule.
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

      - alert: PlimsollRequestsFailing
        expr: |
          sum by (job, upstream) (rate(plimsoll_requests_total{code=~"5.."}[5m]))
            / sum by (job, upstream) (rate(plimsoll_requests_total[5m])) > 0.05
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: '{{ $value | humanizePercentage }} of requests from {{ $labels.job }} to {{ $labels.upstream }} get a 5xx'
          description: plimsoll_request_errors_total counts those that Plimsoll gave; the rest are the backends'.

      - alert: PlimsollRequestsShed
        expr: sum by (job, upstream) (rate(plimsoll_request_errors_total{error="connection_limit_reached"}[2m])) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.job }} turns away requests to {{ $labels.upstream }} for lack of room'
          description: The log line "request failed" names the limit that is reached.

      - alert: PlimsollBackendsTroubled
        expr: max by (job, upstream) (plimsoll_backends_troubled) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.job }} finds {{ $value }} of the backends of {{ $labels.upstream }} in trouble'
          description: They fail checks, polls or requests, or leave requests waiting. `plimsoll status` lists them first.

      - alert: PlimsollDiscoveryFailing
        expr: max by (job, upstream) (plimsoll_discovery_failing) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.job }} cannot follow the backends of {{ $labels.upstream }}'
          description: The last known set stays in use. `plimsoll status` says what is wrong, such as a missing permission.

      - alert: PlimsollNotReady
        expr: plimsoll_ready == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} of {{ $labels.job }} is not ready'
          description: plimsoll_check_passing names the check, and /readyz says why it fails.

      - alert: PlimsollConfigRefused
        expr: min by (job) (plimsoll_config_valid) == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.job }} has refused its configuration file'
          description: The last good one stays in use, but a new pod would not start. `plimsoll status` lists the mistakes.

      - alert: PlimsollRestartNeeded
        expr: max by (job) (plimsoll_config_needs_restart) == 1
        for: 1h
        labels: { severity: info }
        annotations:
          summary: '{{ $labels.job }} has changed settings that wait for a restart'
          description: '`plimsoll status` names them.'

      - alert: PlimsollLogLinesDropped
        expr: rate(plimsoll_log_lines_dropped_total[5m]) > 0
        for: 10m
        labels: { severity: info }
        annotations:
          summary: '{{ $labels.instance }} of {{ $labels.job }} drops log lines'
          description: Whatever reads its standard output does not keep up. Requests are not held back.
