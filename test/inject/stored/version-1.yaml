# The shop's front end.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: web # short
  namespace: 'shop'
spec:
  selector:
    matchLabels: &labels { app: "web" }
  template:
    metadata:
      labels: *labels
    spec:
      serviceAccountName: web
      containers:
        - name: app
          image: web:1
          ports: [{ containerPort: 8080 }]
      volumes:
        - name: plimsoll-config
          configMap:
            name: web-deployment-plimsoll
      initContainers:
        - name: plimsoll
          image: one:1
          restartPolicy: Always
          args:
            - run
          env:
            - name: PLIMSOLL_CONFIG
              value: /etc/plimsoll/plimsoll.yaml
            - name: PLIMSOLL_KUBERNETES_NODE
              valueFrom:
                fieldRef:
                  fieldPath: spec.nodeName
            - name: PLIMSOLL_KUBERNETES_ZONE
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['topology.kubernetes.io/zone']
            - name: PLIMSOLL_INJECTED_CONFIG
              value: sha256:603cb54dc1986c96
          ports:
            - name: plimsoll-probes
              containerPort: 7141
          startupProbe:
            httpGet:
              path: /startupz
              port: 7141
            periodSeconds: 1
            failureThreshold: 60
          livenessProbe:
            httpGet:
              path: /livez
              port: 7141
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 3
          readinessProbe:
            httpGet:
              path: /readyz
              port: 7141
            periodSeconds: 2
            timeoutSeconds: 1
            failureThreshold: 2
          lifecycle:
            preStop:
              exec:
                command:
                  - plimsoll
                  - prestop
          terminationMessagePolicy: FallbackToLogsOnError
          resources:
            requests:
              cpu: 100m
              memory: 128Mi
            limits:
              memory: 512Mi
          securityContext:
            runAsNonRoot: true
            runAsUser: 65532
            runAsGroup: 65532
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities:
              drop:
                - ALL
            seccompProfile:
              type: RuntimeDefault
          volumeMounts:
            - name: plimsoll-config
              mountPath: /etc/plimsoll
              readOnly: true
          envFrom:
            - secretRef:
                name: web-deployment-plimsoll
                optional: true
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: web-deployment-plimsoll
  namespace: shop
  labels:
    plimsoll/injected: "true"
  annotations:
    plimsoll/displaced: '{"/spec/template/spec/volumes":" []"}'
data:
  plimsoll.yaml: |
    upstreams:
      orders: { service: orders }
    log:
      level: ${LEVEL}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: web-deployment-plimsoll
  namespace: shop
  labels:
    plimsoll/injected: "true"
rules:
  - apiGroups:
      - discovery.k8s.io
    resources:
      - endpointslices
    verbs:
      - list
      - watch
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: web-deployment-plimsoll
  namespace: shop
  labels:
    plimsoll/injected: "true"
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: web-deployment-plimsoll
subjects:
  - kind: ServiceAccount
    name: web
    namespace: shop
