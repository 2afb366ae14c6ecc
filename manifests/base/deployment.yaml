apiVersion: apps/v1
kind: Deployment
metadata:
  name: app
spec:
  replicas: 2
  strategy:
    type: RollingUpdate
  selector:
    matchLabels:
      app.kubernetes.io/name: plimsoll
  template:
    metadata:
      labels:
        app.kubernetes.io/name: plimsoll
      annotations:
        kubectl.kubernetes.io/default-container: app
    spec:
      serviceAccountName: app
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: { type: RuntimeDefault }
      initContainers:
        - name: plimsoll
          image: plimsoll:0.2.0
          imagePullPolicy: IfNotPresent
          restartPolicy: Always
          args: [run]
          env:
            - name: PLIMSOLL_CONFIG
              value: /etc/plimsoll/plimsoll.yaml
            - name: PLIMSOLL_KUBERNETES_NODE
              valueFrom:
                fieldRef: { fieldPath: spec.nodeName }
            - name: PLIMSOLL_KUBERNETES_ZONE
              valueFrom:
                fieldRef: { fieldPath: "metadata.labels['topology.kubernetes.io/zone']" }
          ports:
            - { name: plimsoll-probes, containerPort: 7141 }
            - { name: plimsoll-http, containerPort: 7143 }
          startupProbe:
            httpGet: { path: /startupz, port: 7141 }
            periodSeconds: 1
            failureThreshold: 60
          readinessProbe:
            httpGet: { path: /readyz, port: 7141 }
            periodSeconds: 2
            timeoutSeconds: 1
            failureThreshold: 2
          livenessProbe:
            httpGet: { path: /livez, port: 7141 }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 3
          lifecycle:
            preStop:
              exec: { command: [sh, -c, plimsoll-prestop || plimsoll prestop] }
          volumeMounts:
            - { name: plimsoll-config, mountPath: /etc/plimsoll, readOnly: true }
          terminationMessagePolicy: FallbackToLogsOnError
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
      containers:
        - name: app
          image: app
          imagePullPolicy: IfNotPresent
          ports:
            - { name: http, containerPort: 8080 }
          lifecycle:
            # Goes on serving until its callers have heard that it stops.
            preStop:
              sleep: { seconds: 5 }
          volumeMounts:
            - { name: app-tmp, mountPath: /tmp }
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
      volumes:
        - name: plimsoll-config
          configMap: { name: plimsoll }
        - name: app-tmp
          emptyDir: {}
