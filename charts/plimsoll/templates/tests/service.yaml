{{- $targetPort := include "plimsoll.targetPort" . }}
{{- /* A UDP port gives no sign of life that holds for every backend. */}}
{{- if and (ne .Values.mode "sidecar") $targetPort (not (include "plimsoll.takesUdp" .)) }}
{{- $address := printf "%s:%d" (include "plimsoll.fullname" .) (int .Values.service.port) }}
apiVersion: v1
kind: Pod
metadata:
  name: {{ include "plimsoll.ownName" . }}-test
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "plimsoll.testLabels" . | nindent 4 }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  restartPolicy: Never
  automountServiceAccountToken: false
  containers:
    - name: probe
      {{- include "plimsoll.image" . | nindent 6 }}
      args:
        - probe
        - --readiness-timeout=10s
        {{- /* Only an inbound port whose app takes connections answers this. */}}
        {{- if and (eq $targetPort "7143") (not .Values.inbound.tls) }}
        - http://{{ $address }}/load_average/
        {{- else }}
        - tcp://{{ $address }}
        {{- end }}
      {{- pick .Values "resources" "securityContext" | include "plimsoll.fields" | trim | nindent 6 }}
  {{- pick .Values "imagePullSecrets" "nodeSelector" "tolerations" | include "plimsoll.fields" | trim | nindent 2 }}
{{- end }}
