# gateway (Java) calls frontend (Python), which calls checkout (Go), which calls orders and, by gRPC, inventory.
apiVersion: apps/v1
kind: Deployment
metadata: { name: gateway }
spec:
  replicas: 1
  selector: { matchLabels: { app: gateway } }
  template:
    metadata: { labels: { app: gateway } }
    spec:
      securityContext: { runAsNonRoot: true, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: app
          image: registry.example/polyglot:1.0.0
          command: [java, -XX:TieredStopAtLevel=1, -Xmx64m, Gateway, 'http://frontend']
          ports: [{ name: http, containerPort: 8080 }]
          readinessProbe:
            { httpGet: { path: /healthz, port: http }, periodSeconds: 3, timeoutSeconds: 5 }
          securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
---
apiVersion: v1
kind: Service
metadata: { name: gateway }
spec: { selector: { app: gateway }, ports: [{ port: 80, targetPort: http }] }
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: frontend, annotations: { plimsoll/calls: checkout } }
spec:
  replicas: 1
  selector: { matchLabels: { app: frontend } }
  template:
    metadata: { labels: { app: frontend } }
    spec:
      securityContext: { runAsNonRoot: true, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: app
          image: registry.example/polyglot:1.0.0
          command: [python3, -m, gunicorn, --bind, '0.0.0.0:8080', --workers, '3', 'frontend:app']
          ports: [{ name: http, containerPort: 8080 }]
          readinessProbe:
            { httpGet: { path: /healthz, port: http }, periodSeconds: 3, timeoutSeconds: 5 }
          lifecycle: { preStop: { sleep: { seconds: 8 } } }
          securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
---
apiVersion: v1
kind: Service
metadata: { name: frontend }
spec: { selector: { app: frontend }, ports: [{ port: 80, targetPort: http }] }
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: checkout }
spec:
  replicas: 1
  selector: { matchLabels: { app: checkout } }
  template:
    metadata: { labels: { app: checkout } }
    spec:
      securityContext: { runAsNonRoot: true, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: app
          image: registry.example/polyglot:1.0.0
          command: [shop, checkout]
          env:
            - { name: INVENTORY_ADDR, value: 'inventory:50051' }
            - { name: ORDERS_URL, value: 'http://orders:8080/' }
          ports: [{ name: http, containerPort: 8080 }]
          readinessProbe:
            { httpGet: { path: /healthz, port: http }, periodSeconds: 3, timeoutSeconds: 5 }
          securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
---
apiVersion: v1
kind: Service
metadata: { name: checkout }
spec: { selector: { app: checkout }, ports: [{ port: 80, targetPort: 8080 }] }
---
# Its port has no name, so its Service has to wait for the second apply.
apiVersion: apps/v1
kind: Deployment
metadata: { name: inventory }
spec:
  replicas: 3
  selector: { matchLabels: { app: inventory } }
  template:
    metadata: { labels: { app: inventory } }
    spec:
      securityContext: { runAsNonRoot: true, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: app
          image: registry.example/polyglot:1.0.0
          command: [shop, inventory]
          readinessProbe: { grpc: { port: 50051 }, periodSeconds: 3, timeoutSeconds: 5 }
          securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
---
apiVersion: v1
kind: Service
metadata: { name: inventory }
spec: { selector: { app: inventory }, ports: [{ port: 50051 }] }
---
apiVersion: apps/v1
kind: StatefulSet
metadata: { name: orders }
spec:
  replicas: 2
  serviceName: orders-peers
  selector: { matchLabels: { app: orders } }
  template:
    metadata: { labels: { app: orders } }
    spec:
      securityContext: { runAsNonRoot: true, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: app
          image: registry.example/polyglot:1.0.0
          command: [shop, orders]
          ports: [{ name: http, containerPort: 8080 }]
          readinessProbe:
            { httpGet: { path: /healthz, port: http }, periodSeconds: 3, timeoutSeconds: 5 }
          securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
---
apiVersion: v1
kind: Service
metadata: { name: orders }
spec: { selector: { app: orders }, ports: [{ port: 8080, targetPort: http }] }
---
apiVersion: v1
kind: Service
metadata: { name: orders-peers }
spec: { clusterIP: None, selector: { app: orders }, ports: [{ port: 8080 }] }
---
apiVersion: batch/v1
kind: CronJob
metadata: { name: report }
spec:
  schedule: '@daily'
  suspend: true
  jobTemplate:
    spec:
      backoffLimit: 0
      template:
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          securityContext: { runAsNonRoot: true, seccompProfile: { type: RuntimeDefault } }
          containers:
            - name: app
              image: registry.example/polyglot:1.0.0
              command: [shop, report]
              securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
