# workload: a Deployment of `app`, with the sidecar.
# balancer: a Deployment of Plimsoll alone, shared by all who call its Service.
# sidecar:  no objects; a parent chart includes the named templates.
# injector: an admission policy, which adds the sidecar to pods labelled plimsoll/inject: "true".
mode: workload

# Default: the release's name, followed in a subchart by the chart's.
fullnameOverride: ''
# The label app.kubernetes.io/name. Default: the chart's name.
nameOverride: ''

## What Plimsoll does

# As in Plimsoll's configuration file. Each upstream gets a loopback listener, whose URL the app finds
# in NAME_URL, and its host:port in NAME_ADDR. An upstream's `listener` may set the URL's variable
# (`env`), the `port`, and any other setting of a listener. `service` may hold a template, such as
# '{{ .Release.Name }}-orders'.
#
# `capture` leads the Service's own DNS names to the sidecar too. It needs the Service's port number,
# in `service` or as `capture: { port: 80 }`, and an upstream for each port that the app calls.
upstreams: {}
#   orders:
#     service: orders.shop:http
#     listener: { env: ORDERS_BASE_URL }
#   stock: { service: 'stock:80', capture: true }

# The end of a Service's full name, for `capture`.
clusterDomain: cluster.local

# As in the configuration file. `target` defaults to the app, and `checks` to a connection to it.
readiness: {}
#   checks: [/healthz]

# Puts Plimsoll in front of `app.port`, on port 7143, to measure the app's load and tell callers.
# Takes the other settings of an inbound entry too, such as `protocol`, `maxInFlight`,
# or `routes` with filters.
inbound:
  enabled: true

# Settings of the listener on port 7140, such as `routes`. It is on loopback, except in a balancer.
# A split, and a route whose `host` names an upstream, also hold on that upstream's own ports.
listener: {}

# The pods' SPIFFE identity, for `inbound.mtls`, `listener.mtls` and an upstream's `mtls`.
identity:
  # secret, cert-manager, csi-spiffe or pod-certificate.
  provider: ''
  # For `secret` and `cert-manager`: it holds tls.crt, tls.key and ca.crt. Default: FULLNAME-identity.
  secretName: ''
  # A ConfigMap whose ca.crt takes the place of the provider's own bundle. Not for `csi-spiffe`.
  trustBundle: ''
  # For `cert-manager`.
  issuerRef: { name: '', kind: ClusterIssuer }
  trustDomain: cluster.local
  duration: 24h
  # For `pod-certificate`.
  signerName: ''
  # With `inbound.mtls`, a NetworkPolicy closes the app's own port, and any port that is not declared.
  closeAppPort: true

# The rest of the configuration file. Its `listeners` and `inbound` follow those that the chart makes.
config: {}
#   log: { access: true }

# Each pod keeps the configuration that it was made with, and a change replaces the pods.
# false: all running sidecars reload it at once, a mistaken one too.
rollOnConfigChange: true

# Gives the app HTTP_PROXY and http_proxy. Plain HTTP to a host that is no upstream passes straight
# through, unless `listener.unknownHosts` is `refuse`. Hosts in `noProxy` do not pass the sidecar.
httpProxy:
  enabled: false
  noProxy: []

## Plimsoll's container

# No image is published: build and push one, and name it here.
image:
  repository: plimsoll
  # Default: the chart's appVersion.
  tag: ''
  # Wins over the tag.
  digest: ''
  pullPolicy: IfNotPresent

# An init container with `restartPolicy: Always`, which needs Kubernetes 1.29. false: a plain one.
nativeSidecar: true

# Secrets arrive here, and the settings above refer to them as ${NAME}.
env: []
#   - name: DATABASE_URL
#     valueFrom: { secretKeyRef: { name: db, key: url } }
envFrom: []

# From `volumes`, for certificates.
volumeMounts: []

# No CPU limit: throttling a proxy adds its pauses to every request.
resources:
  requests: { cpu: 100m, memory: 64Mi }
  limits: { memory: 512Mi }

securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  readOnlyRootFilesystem: true
  allowPrivilegeEscalation: false
  capabilities: { drop: [ALL] }
  seccompProfile: { type: RuntimeDefault }

# The timing of the probes. Their paths and port are the chart's. Keep the readiness probe's time-out
# above `readiness.timeout`.
startupProbe: { periodSeconds: 1, failureThreshold: 60 }
readinessProbe: { periodSeconds: 2, timeoutSeconds: 1, failureThreshold: 2 }
livenessProbe: { periodSeconds: 10, timeoutSeconds: 5, failureThreshold: 3 }

## The app's container. With `mode: sidecar`, only `port` and `extraPorts` apply.

app:
  # With no repository, a placeholder runs in the app's place.
  image:
    repository: ''
    tag: ''
    digest: ''
    pullPolicy: IfNotPresent
  # Where the app listens, on loopback too. 0 for one that serves nothing, which gets no Service.
  port: 8080
  # Container ports that Plimsoll is not in front of.
  extraPorts: []
  command: []
  args: []
  env: []
  envFrom: []
  # /tmp is an empty, writable folder unless one of these replaces it.
  volumeMounts: []
  resources: {}
  securityContext:
    readOnlyRootFilesystem: true
    allowPrivilegeEscalation: false
    capabilities: { drop: [ALL] }
  # There is no readinessProbe: `readiness` is the pod's.
  startupProbe: {}
  livenessProbe: {}
  # A preStop hook here replaces the pause of `drainSeconds`.
  lifecycle: {}

## The pod

# How long a stopping pod goes on serving, while the news of it reaches its callers.
drainSeconds: 5
terminationGracePeriodSeconds: 30

# null leaves the number to an autoscaler of your own.
replicaCount: 2
strategy:
  type: RollingUpdate

podAnnotations: {}
podLabels: {}
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  seccompProfile: { type: RuntimeDefault }
imagePullSecrets: []
# They run after a native sidecar has started, so they can use the upstreams.
initContainers: []
volumes: []
nodeSelector: {}
tolerations: []
affinity: {}
topologySpreadConstraints: []
priorityClassName: ''

## Around the pod

serviceAccount:
  create: true
  # Default: the full name if it is created, else `default`.
  name: ''
  annotations: {}
  # Mounts the token even if no Service is watched, for an app that needs it.
  automount: false

# A Role and a RoleBinding in each namespace where an upstream's Service is.
rbac:
  create: true

service:
  type: ClusterIP
  port: 80
  # Default: Plimsoll's port, or `app.port` if `inbound` is off.
  targetPort: 0
  # Default: the protocol, such as `http`. Beside Istio, call it `tcp`.
  portName: ''
  appProtocol: ''
  annotations: {}
  extraPorts: []

# A HorizontalPodAutoscaler, in place of replicaCount. It needs a metrics server.
autoscaling:
  enabled: false
  minReplicas: 2
  maxReplicas: 10
  # The CPU that a pod should use on average. One Plimsoll can use about one core.
  targetCPU: 600m
  # In its place, a percentage of the pod's requests, which every container must then have.
  targetCPUUtilizationPercentage: 0
  # In place of both.
  metrics: []
  behavior: {}

podDisruptionBudget:
  enabled: true
  maxUnavailable: 1
  # With IfHealthyBudget, pods that are not ready can block a node's drain. It needs Kubernetes 1.27.
  unhealthyPodEvictionPolicy: AlwaysAllow

# Needs the Prometheus Operator.
podMonitor:
  enabled: false
  labels: {}
  # Default: Prometheus's own.
  interval: ''
  relabelings: []
  metricRelabelings: []

# Closes every port of the pod but these two. An empty list of peers admits anyone.
networkPolicy:
  enabled: false
  # Who may reach the Service's target port.
  from: []
  # Who may reach /metrics and the probes. The kubelet always may.
  metricsFrom: []
  extraIngress: []
  # With any rule here, all other egress is denied: allow DNS, the API server and the upstreams.
  egress: []

## With `mode: injector`. "Plimsoll's container" above applies too, and so does `volumes`.

injector:
  # Limits it to some namespaces. Default: all.
  namespaceSelector: {}
  # The Services that each ServiceAccount's pods follow, spelt as in their configuration.
  permissions: []
  #   - { namespace: shop, serviceAccount: web, services: [orders, 'stock.depot:80'] }
