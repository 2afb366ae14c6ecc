{{- if include "plimsoll.hasPods" . }}
{{- $isWorkload := eq .Values.mode "workload" }}
{{- $isNative := and $isWorkload .Values.nativeSidecar }}
{{- $needs := include "plimsoll.podSpec" . | fromYaml }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "plimsoll.metadata" . | nindent 2 }}
spec:
  {{- if (.Values.autoscaling).enabled }}
  {{- with include "plimsoll.replicasUntilScaled" . }}
  replicas: {{ . }}
  {{- end }}
  {{- else if not (kindIs "invalid" .Values.replicaCount) }}
  replicas: {{ int .Values.replicaCount }}
  {{- end }}
  {{- with .Values.strategy }}
  strategy:
    {{- toYaml . | nindent 4 }}
  {{- end }}
  selector:
    matchLabels:
      {{- include "plimsoll.selectorLabels" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "plimsoll.selectorLabels" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      annotations:
        {{- $container := dict "kubectl.kubernetes.io/default-container" ($isWorkload | ternary "app" "plimsoll") }}
        {{- merge (include "plimsoll.podAnnotations" . | fromYaml) .Values.podAnnotations $container | toYaml | nindent 8 }}
    spec:
      serviceAccountName: {{ include "plimsoll.serviceAccountName" . | quote }}
      {{- merge $needs (dict "automountServiceAccountToken" .Values.serviceAccount.automount) | toYaml | nindent 6 }}
      {{- if or $isNative .Values.initContainers }}
      initContainers:
        {{- if $isNative }}
        {{- include "plimsoll.container" . | nindent 8 }}
        {{- end }}
        {{- with .Values.initContainers }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      {{- end }}
      containers:
        {{- if not $isNative }}
        {{- include "plimsoll.container" . | nindent 8 }}
        {{- end }}
        {{- if $isWorkload }}
        {{- include "plimsoll.appContainer" . | nindent 8 }}
        {{- end }}
      volumes:
        {{- include "plimsoll.volume" . | nindent 8 }}
        {{- if include "plimsoll.appNeedsTmp" . }}
        - name: app-tmp
          emptyDir: {}
        {{- end }}
        {{- with .Values.volumes }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      {{- $fields := pick .Values "imagePullSecrets" "nodeSelector" "tolerations" "affinity" "topologySpreadConstraints" "priorityClassName" }}
      {{- set $fields "securityContext" (include "plimsoll.podSecurityContext" . | fromYaml) | include "plimsoll.fields" | trim | nindent 6 }}
{{- end }}
