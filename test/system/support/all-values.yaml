# Turns on every part of a workload's templates.
fullnameOverride: front
nameOverride: storefront
global: { team: sales }
upstreams:
  orders: { service: '{{ .Release.Name }}-orders:80', retry: { attempts: 0 }, load: false }
  stock.v2: { service: stock.depot.svc.cluster.local:grpc, protocol: http2, prefer: zone }
  names: { dns: 'names.example:53', listener: { protocol: udp } }
  legacy: { servers: ['192.0.2.1:8080'], listener: { port: 9000, env: OLD_API } }
readiness:
  checks: [/, { name: db, type: postgres, url: '${DATABASE_URL}', optional: true }]
inbound: { protocol: http2 }
listener: { routes: [{ match: { prefix: /old }, upstream: legacy }] }
config:
  inbound: [{ listen: ':7144', app: 127.0.0.1:9090 }]
  kubernetes: { zone: north }
  limits: { connections: 1000000 }
  report: { source: cpu }
  shutdown: { timeout: 10s }
httpProxy: { enabled: true, noProxy: [.example.com] }
image:
  repository: registry.example/plimsoll
  digest: sha256:0000000000000000000000000000000000000000000000000000000000000000
env:
  - name: DATABASE_URL
    valueFrom: { secretKeyRef: { name: db, key: url } }
envFrom: [{ secretRef: { name: tokens } }]
volumeMounts: [{ name: tls, mountPath: /etc/tls }]
app:
  image: { repository: registry.example/shop, tag: 20260102 }
  port: 3000
  extraPorts: [{ name: admin, containerPort: 9090 }]
  command: [shop]
  args: [serve]
  env: [{ name: CART_URL, value: $(ORDERS_URL)/cart }]
  envFrom: [{ configMapRef: { name: shop } }]
  volumeMounts: [{ name: scratch, mountPath: /tmp }]
  resources: { limits: { cpu: 500m } }
  startupProbe: { tcpSocket: { port: 3000 } }
  livenessProbe: { tcpSocket: { port: 3000 } }
  lifecycle: { preStop: { exec: { command: [shop, leave] } } }
replicaCount: null
podAnnotations: { owner: sales }
podLabels: { tier: web }
imagePullSecrets: [{ name: registry }]
initContainers:
  - name: migrate
    image: registry.example/migrate
    securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
volumes:
  - { name: tls, secret: { secretName: tls } }
  - { name: scratch, emptyDir: {} }
nodeSelector: { pool: web }
tolerations: [{ key: web, operator: Exists }]
affinity: { podAntiAffinity: {} }
topologySpreadConstraints: [{ maxSkew: 1, topologyKey: zone, whenUnsatisfiable: ScheduleAnyway }]
priorityClassName: high
serviceAccount: { name: storefront, annotations: { owner: sales } }
service:
  port: 8000
  portName: http2
  appProtocol: kubernetes.io/h2c
  annotations: { owner: sales }
  extraPorts: [{ name: admin, port: 9090, targetPort: 7144 }]
podDisruptionBudget: { maxUnavailable: 25% }
podMonitor: { enabled: true, labels: { release: monitoring }, interval: 15s }
networkPolicy:
  enabled: true
  from: [{ podSelector: { matchLabels: { tier: edge } } }]
  metricsFrom: [{ namespaceSelector: { matchLabels: { purpose: monitoring } } }]
  extraIngress: [{ ports: [{ port: 7144 }] }]
  egress: [{ ports: [{ port: 443 }] }]
