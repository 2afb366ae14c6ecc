# A balancer in front of `orders`, for callers that have no sidecar.
mode: balancer
upstreams:
  orders: { service: orders }
