{{- $targetPort := include "plimsoll.targetPort" . }}
{{- /* A UDP port gives no sign of life that holds for every backend. */}}
{{- if and (include "plimsoll.hasPods" .) $targetPort (not (include "plimsoll.takesUdp" .)) }}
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
    {{- /* `helm uninstall` leaves a hook behind. */}}
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded,hook-failed
spec:
  restartPolicy: Never
  automountServiceAccountToken: false
  containers:
    - name: probe
      {{- include "plimsoll.image" . | nindent 6 }}
      {{- /* The pods may still be starting. */}}
      command:
        - sh
        - -c
        - end=$$(($$(date +%s) + 120)); until plimsoll "$@"; do [ "$$(date +%s)" -lt "$end" ] || exit 1; sleep 2; done
        - sh
      args:
        - probe
        - --readiness-timeout=10s
        {{- /* Only an inbound port whose app takes connections answers this. */}}
        {{- if and (eq $targetPort "7143") (not .Values.inbound.tls) (ne (toString .Values.inbound.mtls) "required") }}
        - http://{{ $address }}/load_average/
        {{- else }}
        - tcp://{{ $address }}
        {{- end }}
      {{- pick .Values "resources" "securityContext" | include "plimsoll.fields" | trim | nindent 6 }}
  {{- pick .Values "imagePullSecrets" "nodeSelector" "tolerations" | include "plimsoll.fields" | trim | nindent 2 }}
{{- end }}
