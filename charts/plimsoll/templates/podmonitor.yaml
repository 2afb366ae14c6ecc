{{- if and (include "plimsoll.hasPods" .) .Values.podMonitor.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ include "plimsoll.ownName" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- merge (dict) .Values.podMonitor.labels (include "plimsoll.labels" . | fromYaml) | toYaml | nindent 4 }}
spec:
  selector:
    matchLabels:
      {{- include "plimsoll.selectorLabels" . | nindent 6 }}
  podMetricsEndpoints:
    - port: plimsoll-probes
      path: /metrics
      {{- pick .Values.podMonitor "interval" "relabelings" "metricRelabelings" | include "plimsoll.fields" | trim | nindent 6 }}
{{- end }}
