{{/* An upgrade that drops `replicas` leaves one pod, unless an autoscaler has taken the field over. */}}
{{- define "plimsoll.replicasUntilScaled" -}}
{{- with lookup "apps/v1" "Deployment" .Release.Namespace (include "plimsoll.fullname" .) }}
  {{- if not (toJson .metadata.managedFields | contains `"subresource":"scale"`) }}{{ int .spec.replicas }}{{ end }}
{{- end }}
{{- end }}

{{- if and (include "plimsoll.hasPods" .) (.Values.autoscaling).enabled }}
{{- $scaling := .Values.autoscaling }}
{{- if gt (int $scaling.minReplicas) (int $scaling.maxReplicas) }}
  {{- fail "autoscaling.minReplicas is above autoscaling.maxReplicas" }}
{{- end }}
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  {{- include "plimsoll.metadata" . | nindent 2 }}
spec:
  scaleTargetRef:
    apiVersion: apps/v1
    kind: Deployment
    name: {{ include "plimsoll.fullname" . | quote }}
  minReplicas: {{ int $scaling.minReplicas }}
  maxReplicas: {{ int $scaling.maxReplicas }}
  metrics:
    {{- with $scaling.metrics }}
    {{- toYaml . | nindent 4 }}
    {{- else }}
    - type: Resource
      resource:
        name: cpu
        target:
          {{- with $scaling.targetCPUUtilizationPercentage }}
          type: Utilization
          averageUtilization: {{ int . }}
          {{- else }}
          type: AverageValue
          averageValue: {{ quote $scaling.targetCPU }}
          {{- end }}
    {{- end }}
  {{- with $scaling.behavior }}
  behavior:
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}
