# A workload that others call. Plimsoll stands in front of it, and reports its load.
app:
  image: { repository: registry.example/orders, tag: 1.0.0 }
  port: 8080
replicaCount: 3
readiness:
  checks: [/healthz]
