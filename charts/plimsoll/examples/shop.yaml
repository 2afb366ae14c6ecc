# A workload that calls `orders`, at the URL in ORDERS_URL.
app:
  image: { repository: registry.example/shop, tag: 1.0.0 }
  port: 8080
upstreams:
  orders: { service: orders }
readiness:
  checks: [/healthz]
