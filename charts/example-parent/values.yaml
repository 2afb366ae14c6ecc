image: registry.example/shop:1.0.0
replicaCount: 2

plimsoll:
  mode: sidecar
  app:
    port: 8080
  upstreams:
    orders: { service: orders }
  readiness:
    checks: [/healthz]
