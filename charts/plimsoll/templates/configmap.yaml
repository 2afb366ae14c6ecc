{{- if ne .Values.mode "sidecar" }}
{{ include "plimsoll.configMap" . }}
{{- end }}
