upstreams:
  orders: { service: orders }
listeners:
  - { listen: ':7140', upstream: orders }
shutdown: { delay: 5s, timeout: 28s }
