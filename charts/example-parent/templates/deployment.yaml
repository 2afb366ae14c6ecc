{{- $plimsoll := .Subcharts.plimsoll }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ .Release.Name }}
spec:
  replicas: {{ .Values.replicaCount }}
  selector:
    matchLabels:
      app.kubernetes.io/instance: {{ .Release.Name }}
  template:
    metadata:
      labels:
        app.kubernetes.io/instance: {{ .Release.Name }}
      annotations:
        {{- include "plimsoll.podAnnotations" $plimsoll | nindent 8 }}
    spec:
      serviceAccountName: {{ .Release.Name }}
      {{- include "plimsoll.podSpec" $plimsoll | nindent 6 }}
      {{- with include "plimsoll.sysctls" $plimsoll }}
      securityContext:
        sysctls:
          {{- . | nindent 10 }}
      {{- end }}
      initContainers:
        {{- include "plimsoll.container" $plimsoll | nindent 8 }}
      containers:
        - name: app
          image: {{ .Values.image }}
          env:
            {{- include "plimsoll.appEnv" $plimsoll | nindent 12 }}
          lifecycle:
            {{- include "plimsoll.appLifecycle" $plimsoll | nindent 12 }}
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
      volumes:
        {{- include "plimsoll.volume" $plimsoll | nindent 8 }}
