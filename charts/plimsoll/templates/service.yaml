{{- if and (include "plimsoll.hasPods" .) (include "plimsoll.targetPort" .) }}
apiVersion: v1
kind: Service
metadata:
  {{- include "plimsoll.metadata" . | nindent 2 }}
  {{- with .Values.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  selector:
    {{- include "plimsoll.selectorLabels" . | nindent 4 }}
  ports:
    {{- /* Meshes and ingresses infer the protocol from this name. */}}
    - name: {{ .Values.service.portName | default (include "plimsoll.serviceProtocol" .) }}
      port: {{ int .Values.service.port }}
      targetPort: {{ include "plimsoll.targetPort" . }}
      {{- if include "plimsoll.takesUdp" . }}
      protocol: UDP
      {{- end }}
      {{- with .Values.service.appProtocol }}
      appProtocol: {{ quote . }}
      {{- end }}
    {{- with .Values.service.extraPorts }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
{{- end }}
