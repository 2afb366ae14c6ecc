inbound:
  - { listen: ':7143', app: 127.0.0.1:8080 }
readiness:
  target: http://127.0.0.1:8080
  checks: [/healthz]
shutdown: { timeout: 28s }
