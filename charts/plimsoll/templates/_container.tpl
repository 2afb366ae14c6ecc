{{/*
Public: Plimsoll's container, as an item of a list. A native sidecar belongs in `initContainers`, and a
plain one first in `containers`.
*/}}
{{- define "plimsoll.container" -}}
{{- $isSidecar := ne .Values.mode "balancer" -}}
{{- $isNative := and $isSidecar .Values.nativeSidecar -}}
{{- if and $isNative (semverCompare "<1.29.0-0" .Capabilities.KubeVersion.Version) }}
  {{- fail "a native sidecar needs Kubernetes 1.29; set nativeSidecar: false" }}
{{- end -}}
- name: plimsoll
  {{- include "plimsoll.image" . | nindent 2 }}
  {{- if $isNative }}
  restartPolicy: Always
  {{- end }}
  args: [run]
  env:
    - name: PLIMSOLL_CONFIG
      value: /etc/plimsoll/plimsoll.yaml
    - name: PLIMSOLL_KUBERNETES_NODE
      valueFrom:
        fieldRef:
          fieldPath: spec.nodeName
    - name: PLIMSOLL_KUBERNETES_ZONE
      {{- with (.Values.config.kubernetes).zone }}
      value: {{ quote . }}
      {{- else }}
      {{- /* Empty, and so ignored, unless the cluster copies this label from the node to its pods. */}}
      valueFrom:
        fieldRef:
          fieldPath: metadata.labels['topology.kubernetes.io/zone']
      {{- end }}
    {{- /* An injected pod's configuration is its own, and need not know where the files are. */}}
    {{- if eq .Values.mode "injector" }}
    {{- range $name, $file := include "plimsoll.config.identity" . | fromYaml }}
    - name: PLIMSOLL_IDENTITY_{{ upper $name }}
      value: {{ $file }}
    {{- end }}
    {{- end }}
    {{- with .Values.env }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
  ports:
    - name: plimsoll-probes
      containerPort: 7141
    {{- with include "plimsoll.trafficPort" . }}
    - name: plimsoll-http
      containerPort: {{ . }}
      {{- if include "plimsoll.takesUdp" $ }}
      protocol: UDP
      {{- end }}
    {{- end }}
  {{- /* The app waits for the startup probe, and /startupz never waits for the app. */}}
  {{- range $probe, $path := dict "startupProbe" "/startupz" "readinessProbe" "/readyz" "livenessProbe" "/livez" }}
  {{ $probe }}:
    {{- merge (dict "httpGet" (dict "path" $path "port" 7141)) (get $.Values $probe | default dict) | toYaml | nindent 4 }}
  {{- end }}
  {{- if $isNative }}
  lifecycle:
    {{- /* SIGTERM comes only after the app has gone, too late to send its callers elsewhere. */}}
    preStop:
      exec:
        {{- /* The first costs next to no CPU. An older image has only the second. */}}
        command: [sh, -c, plimsoll-prestop || plimsoll prestop]
  {{- else if $isSidecar }}
  lifecycle:
    {{- /* The kubelet starts the next container, the app, when this hook returns. */}}
    postStart:
      exec:
        command:
          - sh
          - -c
          - for try in $(seq 60); do plimsoll probe http://127.0.0.1:7141/startupz && exit; sleep 1; done; exit 1
  {{- end }}
  volumeMounts:
    {{- /* The whole folder: the kubelet never updates a file that is mounted by subPath. */}}
    - name: plimsoll-config
      mountPath: /etc/plimsoll
      readOnly: true
    {{- if (.Values.identity).provider }}
    - name: plimsoll-identity
      mountPath: /var/run/secrets/plimsoll
      readOnly: true
    {{- end }}
    {{- with .Values.volumeMounts }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
  terminationMessagePolicy: FallbackToLogsOnError
  {{- pick .Values "envFrom" "resources" "securityContext" | include "plimsoll.fields" | trim | nindent 2 }}
{{- end }}

{{/* Public: the volumes that the container mounts, as items of a list. */}}
{{- define "plimsoll.volume" -}}
- name: plimsoll-config
  {{- if or .isAnnotated (eq .Values.mode "injector") }}
  {{- $_ := unset . "isAnnotated" }}
  downwardAPI:
    items:
      - path: plimsoll.yaml
        fieldRef:
          fieldPath: metadata.annotations['plimsoll/config']
  {{- else }}
  configMap:
    name: {{ include "plimsoll.ownName" . }}
  {{- end }}
{{- if (.Values.identity).provider }}
{{ include "plimsoll.identityVolume" . }}
{{- end }}
{{- end }}

{{/* Public: what the sidecar needs of the pod's spec. */}}
{{- define "plimsoll.podSpec" -}}
terminationGracePeriodSeconds: {{ int .Values.terminationGracePeriodSeconds }}
{{- if include "plimsoll.watched" . | fromYaml }}
automountServiceAccountToken: true
{{- end }}
{{- if include "plimsoll.measuresCpu" . }}
shareProcessNamespace: true
{{- end }}
{{- with include "plimsoll.captured" . | fromYaml }}
hostAliases:
  {{- range . }}
  - ip: {{ .ip }}
    hostnames: {{ toJson .hostnames }}
  {{- end }}
{{- end }}
{{- end }}
